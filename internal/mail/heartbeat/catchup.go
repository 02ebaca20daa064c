package heartbeat

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// updateReached sets own.Reached: for each publisher, the time of its latest
// report that this node has caught up with. It also calls updateIncludes.
func (r *Registry) updateReached(own *Report, head uint64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	others := r.others()
	t := newTopology(own, others)
	reached := map[pkt.Address]time.Time{}
	exempt := map[pkt.Address][]string{}
	err := r.store.View(func(tx *store.Tx) error {
		r.updateIncludes(tx, t, head)
		for _, publisher := range others {
			if !publisher.isPublisher() {
				continue
			}
			address := publisher.address()
			last := r.state.Reached[address]
			// Having caught up without an area says nothing once the node must have it.
			isNeeded := func(tag string) bool { return !t.isExempt(publisher, own, tag) }
			if slices.ContainsFunc(r.state.Exempt[address], isNeeded) {
				last = time.Time{}
			}
			if tags := slices.DeleteFunc(slices.Clone(publisher.published), isNeeded); len(tags) > 0 {
				exempt[address] = tags
			}
			// A node with a problem may hold changes that it does not serve.
			if !own.hasProblems() {
				last = r.members[address].advance(tx, t, last)
			}
			if !last.IsZero() {
				reached[address] = last
			}
		}
		return nil
	})
	r.state.Reached = reached
	r.state.Exempt = exempt
	own.Reached = reached
	return err
}

// advance returns the time of a publisher's latest report that this node has
// caught up with, which was last before. Under a stream of changes the node
// never has all of the newest report, so an earlier one is kept as its target.
func (m *member) advance(tx *store.Tx, t *topology, last time.Time) time.Time {
	latest := m.Latest.report
	switch {
	case keepsUpWith(tx, t, latest):
		last = latest.Time
		m.target = nil
	case m.target != nil && keepsUpWith(tx, t, m.target):
		last = m.target.Time
		m.target = latest
	case m.target == nil || !m.target.isBusy():
		m.target = latest
	}
	return last
}

// keepsUpWith reports whether this node seems to have all that a publisher had at
// a report. Under a stream of changes their digests are never equal, so it is enough
// to have the changes that the report names, and no fewer items. That proves nothing
// about the others, for which there is Area.Includes.
func keepsUpWith(tx *store.Tx, t *topology, publisher *Report) bool {
	own := t.own()
	for _, theirs := range publisher.Areas {
		if !theirs.Published || t.isExempt(publisher, own, theirs.Tag) || t.matches(publisher, own, theirs.Tag) {
			continue
		}
		ours := own.area(theirs.Tag)
		named := publisher.namedChanges(theirs)
		isLikely := len(named) > 0 && ours.Count >= theirs.Count && holdsAll(tx, named)
		if !isLikely && !slices.Contains(ours.Includes, theirs.Sum) {
			return false
		}
	}
	return true
}

// HasReached reports whether a neighbour's report has arrived since this node
// started, and whether this node has all that the neighbour passes on to it.
func (r *Registry) HasReached(tx *store.Tx, neighbour pkt.Address) (heard, reached bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(neighbour)
	if !m.hasReported() || m.Latest.At.Before(r.started) {
		return false, false
	}
	var withheld []string
	for _, link := range m.Latest.report.Links {
		if r.isOwn(link.Address) {
			withheld = link.Withholds
		}
	}
	for _, theirs := range m.Latest.report.Areas {
		a, err := change.ParseArea(theirs.Tag)
		isExpected := err == nil && !slices.Contains(withheld, theirs.Tag) && r.settings.Policy.Accepts(a)
		if isExpected && !holdsArea(tx, a, theirs) {
			return true, false
		}
	}
	return true, true
}

// holdsArea reports whether the store has all that another node's digest stands for.
func holdsArea(tx *store.Tx, a change.Area, theirs Area) bool {
	sums, count := tx.Counts.Digest(a, 0)
	switch {
	case count < theirs.Count:
		return false
	case theirs.Newest != nil:
		return holds(tx, theirs.Newest)
	}
	return count > theirs.Count || sums[0] == theirs.Sum
}

// AllAreEmpty reports whether the reports show that no node anywhere holds
// anything, so that a new node has nothing to catch up with.
func (r *Registry) AllAreEmpty() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	for address := range r.knownAddresses() {
		_, m := r.find(address)
		isRetired := m != nil && !m.Forgotten.IsZero()
		if r.isOwn(address) || isRetired {
			continue
		}
		if !m.hasReported() || !m.Latest.isFresh(now) || !m.Latest.report.isNewAndEmpty() {
			return false
		}
	}
	return true
}

// isNewAndEmpty reports whether a node holds nothing, has lost nothing, and has
// no link that could bring changes from nodes that do not report.
func (r *Report) isNewAndEmpty() bool {
	leadsElsewhere := func(l Link) bool { return len(l.Peers) == 0 }
	mayHideChanges := func(p problem.Key) bool {
		return p.Code != problem.StoreNew && p.Code != problem.StoreNewServing && p.Code != problem.SetNotOffered
	}
	if len(r.Areas) > 0 || slices.ContainsFunc(r.Links, leadsElsewhere) {
		return false
	}
	return !slices.ContainsFunc(r.ProblemKeys, mayHideChanges)
}

// Mentions reports whether a node's latest report shows that it holds or mirrors an area.
func (r *Registry) Mentions(node pkt.Address, a change.Area) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(node)
	if !m.hasReported() {
		return false
	}
	report := m.Latest.report
	return report.area(a.String()).Count > 0 || report.mirrors(a.String())
}
