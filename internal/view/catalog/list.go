package catalog

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Listing names the things behind a count in status.
type Listing struct {
	Flag, Help string

	// It has one of these.
	among  func(*Catalog, *store.Version) bool // what is held
	gather func(*Catalog, func(Item)) error
}

// Listings returns them all, in the order in which List gives them.
func Listings() []Listing {
	return []Listing{
		{"served", "records that are served", isServed, nil},
		{"withdrawn", "records that are withdrawn", func(_ *Catalog, v *store.Version) bool { return v.Withdrawn }, nil},
		{"expiring", "served records that expire within 30 days", func(c *Catalog, v *store.Version) bool {
			return isServed(c, v) && !expiredBy(v, c.Now) && expiredBy(v, c.Now.Add(status.ExpiryWarning))
		}, nil},
		{"expired", "served records that have expired", func(c *Catalog, v *store.Version) bool {
			return isServed(c, v) && expiredBy(v, c.Now)
		}, nil},
		{"former-key", "served records under a key that is no longer current", func(c *Catalog, v *store.Version) bool {
			return isServed(c, v) && c.Tx.Keys.IsFormer(v)
		}, nil},
		{"due", "records that were sent ahead, and wait for their time", nil, (*Catalog).due},
		{"orphaned", "withdrawals signed by a key that has left publisher_keys", nil, (*Catalog).orphaned},
		{"waiting", "records that wait for a certificate", nil, (*Catalog).waiting},
		{"refused", "files in a source that were not taken", nil, inSources(source.Refused, "refused")},
		{"outdated", "files in a source of which another version is served", nil, inSources(source.Outdated, "outdated")},
		{"deleted", "files that are gone from a source, and still published", nil, inSources(source.Deleted, "deleted")},
		{"leftover", "files in a source whose records are withdrawn", nil, inSources(source.Withdrawn, withdrawn)},
		{"unwritten", "changes that a mirror lacks, holds back or cannot write", nil, (*Catalog).unwritten},
		{"unsent", "changes, files and netmail that a link has yet to take", nil, (*Catalog).unsent},
		{"inbound", "split records that lack a part, and files that stay in an inbound", nil, (*Catalog).inbound},
	}
}

func isServed(_ *Catalog, v *store.Version) bool { return v.Form == change.Record && !v.Withdrawn }

// List gives found the items of the listings with those flags or, with none,
// all that is held.
func (c *Catalog) List(flags []string, filter Filter, found func(Item)) error {
	chosen := slices.DeleteFunc(Listings(), func(l Listing) bool { return !slices.Contains(flags, l.Flag) })
	if held := slices.DeleteFunc(slices.Clone(chosen), func(l Listing) bool { return l.among == nil }); len(held) > 0 || len(flags) == 0 {
		c.held(filter.names(), func(v *store.Version) {
			if len(held) == 0 || slices.ContainsFunc(held, func(l Listing) bool { return l.among(c, v) }) {
				found(c.describe(v))
			}
		})
	}
	matches := filter.matcher()
	if len(flags) == 0 {
		chosen = append(chosen, Listing{gather: (*Catalog).due})
	}
	for _, l := range chosen {
		if l.gather == nil {
			continue
		}
		err := l.gather(c, func(item Item) {
			if matches(item.Name, item.Kind) {
				found(item)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// held gives one version for each name: its record or release, or else a
// withdrawal that came without the record.
func (c *Catalog) held(names store.Names, found func(*store.Version)) {
	var last change.Name
	for v := range c.Tx.Index.Named(names) {
		if v.Name != last && v.Form != change.Timed && kindOf(v.Name) != "" && (v.Form != change.Statement || v.Withdrawn) {
			last = v.Name
			found(v)
		}
	}
}

func (c *Catalog) due(found func(Item)) error {
	for _, a := range c.Tx.Index.Areas() {
		if _, isDue := a.Untimed(); !isDue {
			continue
		}
		for v := range c.Tx.Index.Versions(a) {
			if timetable.IsWaiting(c.Tx, v) {
				found(c.describe(v))
			}
		}
	}
	return nil
}

func (c *Catalog) orphaned(found func(Item)) error {
	for _, v := range intake.Orphans(c.Tx) {
		found(c.describe(&v))
	}
	return nil
}

func (c *Catalog) waiting(found func(Item)) error {
	for name, from := range intake.WaitingRecords(c.Tx) {
		item := Item{Name: string(name), Kind: kindOf(name), State: "waiting"}
		if !from.IsZero() {
			item.Where = from.String()
		}
		found(item)
	}
	return inSources(source.Waiting, "waiting")(c, found)
}

func inSources(condition source.Condition, state string) func(*Catalog, func(Item)) error {
	return func(c *Catalog, found func(Item)) error {
		for _, s := range c.Sources {
			for _, file := range s.Files(c.Tx, condition) {
				found(Item{Name: file, Kind: kindOf(change.Name(strings.ToLower(path.Base(file)))), State: state, Where: s.Path()})
			}
		}
		return nil
	}
}

// pending describes a change that has yet to reach a mirror or a link.
func (c *Catalog) pending(v *store.Version, state, where string) Item {
	held := c.describe(v)
	item := Item{Name: held.Name, Kind: held.Kind, State: state, UID: held.UID, Release: held.Release, Where: where}
	if held.State != served && held.State != released {
		item.Detail = held.State
	}
	return item
}

func (c *Catalog) unwritten(found func(Item)) error {
	for _, m := range c.Mirrors {
		// A mirror that is stalled vouches for nothing, but lacks only the newest.
		state := m.State(c.Tx)
		left := state.Lag + state.Blocked + len(state.HeldBack)
		for e := range c.Tx.Log.Newest() {
			if left == 0 {
				break
			}
			if e.Form == change.Record && !m.Has(c.Tx, &e.Version) {
				found(c.pending(&e.Version, "unwritten", m.Path()))
				left--
			}
		}
	}
	return nil
}

func (c *Catalog) unsent(found func(Item)) error {
	for _, link := range c.Links {
		where := link.Address.String()
		spooled, err := link.Spooled()
		if err != nil {
			return err
		}
		for _, file := range spooled {
			found(Item{Name: file.Name, State: "spooled", Where: where, Detail: fmt.Sprint(file.Size, " bytes")})
		}
		link.Unpacked(c.Tx, func(v *store.Version) { found(c.pending(v, "unsent", where)) })
		const all = 1 << 30
		_, err = netmail.QueueOf(c.Tx, link.Address).Peek(all, func(m *pkt.Message) error {
			found(Item{Name: m.Subject, State: "netmail", Where: where})
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Catalog) inbound(found func(Item)) error {
	for _, link := range c.Links {
		for _, split := range toss.Splits(c.Tx, link.Address) {
			found(Item{Name: split.Subject, Kind: kindOf(change.Name(split.Subject)), State: "unfinished", Where: link.Address.String(),
				Detail: fmt.Sprintf("%d of %d parts", split.Held, split.Total)})
		}
	}
	stuck, strays := c.Inbound()
	for _, reason := range stuck {
		found(Item{Name: reason, State: "stuck"})
	}
	for _, file := range strays {
		found(Item{Name: file, State: "not mail"})
	}
	return nil
}
