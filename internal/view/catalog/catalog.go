// Package catalog answers an operator's questions about one node: what it
// holds, all about one item, and what has changed. The JSON forms are a stable
// interface. File names and reasons may come from other nodes, so callers must
// escape them for display.
package catalog

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Catalog is a read-only view of a node at one moment.
type Catalog struct {
	Tx      *store.Tx
	Now     time.Time
	Carries store.Filter

	Sources []*source.Source
	Mirrors []Mirror
	Links   []Link
	Sets    *sets.Registry
	Server  string // where the FNS server listens, if it does
	// Inbound returns why files are stuck in an inbound, and the names of the files
	// there that are not mail.
	Inbound func() (stuck, strays []string)
}

// Mirror is a mirror with the filter for the areas that it holds.
type Mirror struct {
	*mirror.Mirror
	Takes store.Filter
}

// Link is a neighbour with its packer.
type Link struct {
	Address pkt.Address
	*pack.Packer
}

// Item is one line of a listing.
type Item struct {
	Name  string `json:"name"`
	Kind  string `json:"kind,omitempty"`
	State string `json:"state"`
	// UID is that of the record, or the highest that a withdrawal covers.
	UID       string    `json:"uid,omitempty"`
	Release   uint64    `json:"release,omitempty"` // the serial of a set's release
	Expires   string    `json:"expires,omitempty"` // the last valid day
	Expired   bool      `json:"expired,omitempty"`
	FormerKey bool      `json:"former_key,omitempty"`
	Due       time.Time `json:"due,omitzero"` // when a timed record takes effect
	// Where is the source, mirror or link that the state is about.
	Where  string `json:"where,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// The values of Item.State for what the node holds.
const (
	served     = "served"
	withdrawn  = "withdrawn"
	restored   = "restored" // of a statement
	released   = "released"
	due        = "due"
	heldBack   = "held back"
	notCarried = "not carried"
)

const setKind = "set"

// kindOf returns "" for a name that is of neither a record nor a set.
func kindOf(name change.Name) string {
	if inner, isTimed := name.Untimed(); isTimed {
		name = inner
	}
	if _, isSet := name.Area().Set(); isSet {
		return setKind
	}
	if kind := record.KindOf(name); kind != 0 {
		return kind.String()
	}
	return ""
}

// shownName returns the name that an operator knows.
func shownName(name change.Name) string {
	if set, ok := name.Area().Set(); ok {
		return string(set)
	}
	if inner, isTimed := name.Untimed(); isTimed {
		return string(inner)
	}
	return string(name)
}

func releaseSerial(serial change.Serial) uint64 {
	v := store.Version{Serial: serial}
	return sets.IDOf(v.Rank()).Serial
}

func (c *Catalog) describe(v *store.Version) Item {
	item := Item{Name: shownName(v.Name), Kind: kindOf(v.Name), State: c.stateOf(v)}
	if v.Form == change.Release {
		item.Release = releaseSerial(v.Serial)
		if set := c.setNamed(v.Name); set != nil {
			describeSet(&item, set)
		}
		return item
	}
	if v.Form == change.Timed {
		item.State = due
		item.Due = timetable.TimeOf(v)
		return item
	}
	item.UID = fnsl.UID(v.Serial).String()
	if v.Form == change.Record {
		item.Expires = v.Expires.Format(time.DateOnly)
		item.Expired = expiredBy(v, c.Now)
		item.FormerKey = c.Tx.Keys.IsFormer(v)
	}
	return item
}

func (c *Catalog) stateOf(v *store.Version) string {
	switch {
	case v.Withdrawn:
		return withdrawn
	case v.Form == change.Statement:
		return restored
	case !c.Carries(v.Name.Area()):
		return notCarried
	case v.Form == change.Release:
		return released
	case record.AwaitsUpdate(c.Tx, v):
		return heldBack
	}
	return served
}

// expiredBy reports whether a record has expired at t. It is valid to the end of its
// last day.
func expiredBy(v *store.Version, t time.Time) bool { return !t.Before(v.Expires.AddDate(0, 0, 1)) }

// Version returns the UID, or the release.
func (i *Item) Version() string { return version(i.UID, i.Release) }

func version(uid string, release uint64) string {
	if release != 0 {
		return fmt.Sprint("release ", release)
	}
	return uid
}

// Notes describes the item's other fields in words: everything but the name, the state
// and the version.
func (i *Item) Notes() (notes []string) {
	if i.Expired {
		notes = append(notes, "expired "+i.Expires)
	} else if i.Expires != "" {
		notes = append(notes, "expires "+i.Expires)
	}
	if !i.Due.IsZero() {
		notes = append(notes, "at "+i.Due.Format(time.RFC3339))
	}
	if i.FormerKey {
		notes = append(notes, "under a former key")
	}
	for _, note := range []string{i.Where, i.Detail} {
		if note != "" {
			notes = append(notes, note)
		}
	}
	return notes
}
