package heartbeat

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// current returns this node's report as of now, unsigned.
func (r *Registry) current() (*Report, error) {
	now := r.now()
	report := &Report{Addresses: r.Addresses, Name: r.Name, Version: r.Version, Run: r.run, Started: r.started, Time: now, Every: r.Every}
	var areas []Area
	err := r.store.View(func(tx *store.Tx) error {
		areas = r.digest(tx, now)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if report.State, err = r.Observe(r.everyArea(areas)); err != nil {
		return nil, err
	}
	report.Areas, report.Problems, report.Notes = areas, clipped(report.Problems, maxProblems), clipped(report.Notes, maxNotes)
	report.index()
	return report, r.catchUp(report)
}

func (r *Registry) digest(tx *store.Tx, now time.Time) (areas []Area) {
	const lookBack = 2000
	newest, looked := map[change.Area]*Change{}, 0
	for e := range tx.Newest() {
		if looked++; looked > lookBack || now.Sub(e.Stored).Abs() > Grace {
			break
		}
		if a := e.Name.Area(); newest[a] == nil && tx.Sendable(&e.Version) {
			rank := e.Rank()
			if newest[a] = (&Change{Name: e.Name, Rank: rank[:], Time: e.Stored}); e.Form == change.Statement {
				newest[a].Statement = slices.Clone(e.Key[:])
			}
		}
	}
	published := r.Published(tx)
	for _, a := range tx.Areas() {
		sums, count := tx.Digest(a, 0)
		areas = append(areas, Area{Tag: a.String(), Count: count, Sum: sums[0], Published: slices.Contains(published, a),
			Newest: newest[a], Busy: newest[a] != nil && now.Sub(newest[a].Time) < busyFor, Meanwhile: r.Meanwhile(a)})
	}
	return areas
}

// everyArea adds to the areas held those that are published elsewhere.
func (r *Registry) everyArea(held []Area) (all []change.Area) {
	const maxForeign = 256
	r.mu.Lock()
	defer r.mu.Unlock()
	tags := map[string]bool{}
	for _, a := range held {
		tags[a.Tag] = true
	}
	for _, h := range r.others() {
		for _, tag := range h.report.published {
			if len(tags) < len(held)+maxForeign {
				tags[tag] = true
			}
		}
	}
	for _, tag := range slices.Sorted(maps.Keys(tags)) {
		if a, err := change.ParseArea(tag); err == nil {
			all = append(all, a)
		}
	}
	return all
}

// others returns the latest report of every other node, by address.
func (r *Registry) others() (all []*heard) {
	for address, m := range r.members {
		if m.Latest != nil && !slices.Contains(r.Addresses, address) {
			all = append(all, m.Latest)
		}
	}
	slices.SortFunc(all, func(a, b *heard) int { return a.report.address().Compare(b.report.address()) })
	return all
}

// catchUp notes which reports of the publishers this node has now reached.
func (r *Registry) catchUp(own *Report) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	w, reached := r.network(own), map[pkt.Address]time.Time{}
	err := r.store.View(func(tx *store.Tx) error {
		for _, h := range w.all[1:] {
			publisher, m := h.report, r.members[h.report.address()]
			if !publisher.publishes() {
				continue
			}
			last := r.Reached[publisher.address()]
			switch {
			case len(own.Problems) > 0:
			case w.hasReached(tx, publisher):
				last, m.chased = publisher.Time, nil
			case m.chased != nil && w.hasReached(tx, m.chased):
				last, m.chased = m.chased.Time, publisher
			case m.chased == nil || !m.chased.isBusy():
				m.chased = publisher
			}
			if !last.IsZero() {
				reached[publisher.address()] = last
			}
		}
		return nil
	})
	r.Reached, own.Reached = reached, reached
	return err
}

// hasReached reports whether this node has all that a publisher had. Under a
// stream their digests never meet; then it must have the newest change, and no
// fewer in all.
func (w *network) hasReached(tx *store.Tx, publisher *Report) bool {
	own := w.all[0].report
	for _, theirs := range publisher.Areas {
		if !theirs.Published || w.isExcused(publisher, own, theirs.Tag) || w.matches(publisher, own, theirs.Tag) {
			continue
		}
		if theirs.Newest == nil || own.area(theirs.Tag).Count < theirs.Count || !holds(tx, theirs.Newest) {
			return false
		}
	}
	return true
}

func holds(tx *store.Tx, c *Change) bool {
	v, ok := tx.Record(c.Name)
	if len(c.Statement) == len(change.KeyID{}) {
		v, ok = tx.Statement(c.Name, change.KeyID(c.Statement))
	}
	rank := v.Rank()
	return ok && bytes.Compare(rank[:], c.Rank) >= 0
}

// HasReached reports whether a neighbour has sent a report in this run, and whether this
// node has all that it says the neighbour passes on.
func (r *Registry) HasReached(tx *store.Tx, neighbour pkt.Address) (heard, reached bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(neighbour)
	if m == nil || m.Latest == nil || m.Latest.At.Before(r.started) {
		return false, false
	}
	theirs := m.Latest.report
	var withheld []string
	for _, link := range theirs.Links {
		if slices.Contains(r.Addresses, link.Address) {
			withheld = link.Withholds
		}
	}
	return true, !slices.ContainsFunc(theirs.Areas, func(theirs Area) bool {
		a, err := change.ParseArea(theirs.Tag)
		if err != nil || slices.Contains(withheld, theirs.Tag) || !r.Accepts(a) {
			return false
		}
		sums, count := tx.Digest(a, 0)
		return count < theirs.Count || count == theirs.Count && sums[0] != theirs.Sum && theirs.Newest == nil ||
			theirs.Newest != nil && !holds(tx, theirs.Newest)
	})
}
