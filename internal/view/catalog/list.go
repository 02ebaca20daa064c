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

// A Listing lists the items behind one of the counts in status.
type Listing struct {
	Flag, Help string

	// Exactly one of these is set.
	selects func(*Catalog, *store.Version) bool // picks among the stored versions
	gather  func(*Catalog, func(Item)) error    // finds its items elsewhere
}

// Listings returns every listing, in the order in which List gives them.
func Listings() []Listing {
	return []Listing{
		{Flag: "served", Help: "records that are served", selects: isServed},
		{Flag: "withdrawn", Help: "records that are withdrawn", selects: isWithdrawn},
		{Flag: "expiring", Help: "served records that expire within 30 days", selects: isExpiring},
		{Flag: "expired", Help: "served records that have expired", selects: isExpired},
		{
			Flag:    "former-key",
			Help:    "served records under a key that is no longer current",
			selects: hasFormerKey,
		},
		{
			Flag:   "due",
			Help:   "records that were sent ahead, and wait for their time",
			gather: (*Catalog).timed,
		},
		{
			Flag:   "orphaned",
			Help:   "withdrawals signed by a key that has left publisher_keys",
			gather: (*Catalog).orphaned,
		},
		{
			Flag:   "waiting",
			Help:   "records that wait for a certificate",
			gather: (*Catalog).waiting,
		},
		{
			Flag:   "refused",
			Help:   "files in a source that were not taken",
			gather: inSources(source.Refused, "refused"),
		},
		{
			Flag:   "outdated",
			Help:   "files in a source of which another version is served",
			gather: inSources(source.Outdated, "outdated"),
		},
		{
			Flag:   "deleted",
			Help:   "files that are gone from a source, and still published",
			gather: inSources(source.Deleted, "deleted"),
		},
		{
			Flag:   "leftover",
			Help:   "files in a source whose records are withdrawn",
			gather: inSources(source.Withdrawn, withdrawn),
		},
		{
			Flag:   "unwritten",
			Help:   "changes that a mirror lacks, holds back or cannot write",
			gather: (*Catalog).unwritten,
		},
		{
			Flag:   "unsent",
			Help:   "changes, files and netmail that a link has yet to take",
			gather: (*Catalog).unsent,
		},
		{
			Flag:   "inbound",
			Help:   "split records that lack a part, and files that stay in an inbound",
			gather: (*Catalog).inbound,
		},
	}
}

func isServed(_ *Catalog, v *store.Version) bool     { return v.Form == change.Record && !v.Withdrawn }
func isWithdrawn(_ *Catalog, v *store.Version) bool  { return v.Withdrawn }
func isExpired(c *Catalog, v *store.Version) bool    { return isServed(c, v) && expiredBy(v, c.Now) }
func hasFormerKey(c *Catalog, v *store.Version) bool { return isServed(c, v) && c.Tx.Keys.IsFormer(v) }

func isExpiring(c *Catalog, v *store.Version) bool {
	soon := c.Now.Add(status.ExpiryWarning)
	return isServed(c, v) && !expiredBy(v, c.Now) && expiredBy(v, soon)
}

// List calls found for each item of the listings with those flags. With no flags it
// lists everything that the node holds.
func (c *Catalog) List(flags []string, filter Filter, found func(Item)) error {
	chosen := slices.DeleteFunc(Listings(), func(l Listing) bool { return !slices.Contains(flags, l.Flag) })
	selectors := slices.DeleteFunc(slices.Clone(chosen), func(l Listing) bool { return l.selects == nil })
	listAll := len(flags) == 0
	if listAll || len(selectors) > 0 {
		c.held(filter.names(), func(v *store.Version) {
			selects := func(l Listing) bool { return l.selects(c, v) }
			if listAll || slices.ContainsFunc(selectors, selects) {
				found(c.describe(v))
			}
		})
	}
	matches := filter.matcher()
	if listAll {
		chosen = append(chosen, Listing{gather: (*Catalog).timed})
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

// held calls found with one version for each name: its record or release, or else a
// withdrawal that came without the record.
func (c *Catalog) held(names store.Names, found func(*store.Version)) {
	var last change.Name
	for v := range c.Tx.Index.Named(names) {
		if v.Name == last || v.Form == change.Timed || kindOf(v.Name) == "" {
			continue
		}
		isRestoration := v.Form == change.Statement && !v.Withdrawn
		if !isRestoration {
			last = v.Name
			found(v)
		}
	}
}

func (c *Catalog) timed(found func(Item)) error {
	for _, a := range c.Tx.Index.Areas() {
		if _, isTimed := a.Untimed(); !isTimed {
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
				name := change.Name(strings.ToLower(path.Base(file)))
				found(Item{Name: file, Kind: kindOf(name), State: state, Where: s.Path()})
			}
		}
		return nil
	}
}

// pending describes a change that has yet to reach a mirror or a link.
func (c *Catalog) pending(v *store.Version, state, where string) Item {
	held := c.describe(v)
	item := Item{
		Name:    held.Name,
		Kind:    held.Kind,
		State:   state,
		UID:     held.UID,
		Release: held.Release,
		Where:   where,
	}
	if held.State != served && held.State != released {
		item.Detail = held.State
	}
	return item
}

func (c *Catalog) unwritten(found func(Item)) error {
	for _, m := range c.Mirrors {
		// Has is false for every record of a stalled mirror, although only the newest
		// are missing. So list no more than the mirror's own counts add up to.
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
			found(Item{
				Name:   split.Subject,
				Kind:   kindOf(change.Name(split.Subject)),
				State:  "unfinished",
				Where:  link.Address.String(),
				Detail: fmt.Sprintf("%d of %d parts", split.Held, split.Total),
			})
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
