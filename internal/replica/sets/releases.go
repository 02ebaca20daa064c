package sets

import (
	"cmp"
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/route"
)

// maxUnfinished bounds the releases that may be arriving at once.
const maxUnfinished = 8

// knownRelease is a release and how much of it the node has. Signed and trusted
// never change; the other fields are guarded by state.mu.
type knownRelease struct {
	*release.Signed `json:"-"`

	SavedText  string      `json:"text"`
	Noted      time.Time   `json:"noted"` // when the node first heard of it
	Trail      route.Trail `json:"trail,omitzero"`
	HasObjects bool        `json:"fed,omitempty"`   // some objects have arrived for it
	Whole      bool        `json:"whole,omitempty"` // all its objects are on disk
	HeldBytes  int64       `json:"held,omitempty"`  // as of the last survey
	Fault      string      `json:"fault,omitempty"` // why it can never be whole
	// Cancelled and Undone are saved because the release that caused them may be
	// dropped from the list before it is whole.
	Cancelled bool `json:"cancelled,omitempty"`
	Undone    bool `json:"undone,omitempty"`
	// These are the keys that signed such releases. An older version did not save them.
	CancelledBy signers `json:"cancelled_by,omitempty"`
	UndoneBy    signers `json:"undone_by,omitempty"`
	// Needs is the free disk space for which a declined release waits, or 0.
	Needs int64 `json:"needs,omitempty"`

	isSaved     bool // the state file lists it
	fits        bool // all its pages are here, and there was room for the rest
	isDeclining bool // its objects are being deleted, and Needs is a first estimate
	trusted     bool // the set's rule lists its key
	survey      survey
	// replacedSince is when the node heard of the oldest unfinished release that
	// was dropped in favour of this one.
	replacedSince time.Time
}

// signers is a set of publishers' keys.
type signers []ed25519.PublicKey

func (s signers) with(key ed25519.PublicKey) signers {
	if slices.ContainsFunc(s, func(known ed25519.PublicKey) bool { return known.Equal(key) }) {
		return s
	}
	return append(s, key)
}

// applyRule works out what depends on the keys that the set's rule lists. A key that
// has been removed neither cancels nor undoes a release under one that is still listed.
func (r *knownRelease) applyRule(rule *Rule) {
	r.trusted = rule.Trusts(r.Signer)
	if r.trusted && len(r.CancelledBy) > 0 {
		r.Cancelled = slices.ContainsFunc(r.CancelledBy, rule.Trusts)
	}
	if r.trusted && len(r.UndoneBy) > 0 {
		r.Undone = slices.ContainsFunc(r.UndoneBy, rule.Trusts)
	}
}

// awaitedSince returns since when the node has lacked this release, or one that
// it replaced.
func (r *knownRelease) awaitedSince() time.Time { return cmp.Or(r.replacedSince, r.Noted) }

func (r *knownRelease) startTime() time.Time { return time.Unix(r.Start, 0) }

// isDeclined reports whether the node has found that the release does not fit.
func (r *knownRelease) isDeclined() bool { return r.Needs > 0 }

// hasTree reports whether the release has files and all of them are here.
func (r *knownRelease) hasTree() bool { return r.Whole && !r.Withdraws() }

// releaseList is the releases of a set, the latest first. Those whose key is no
// longer trusted come after all others. Its methods decide what to show and what
// to keep, without touching the disk.
type releaseList []*knownRelease

func (list releaseList) sort() {
	slices.SortFunc(list, func(a, b *knownRelease) int {
		switch {
		case a.trusted == b.trusted:
			return b.ID.Compare(a.ID)
		case a.trusted:
			return -1
		}
		return +1
	})
}

// first returns the first release that matches, or nil.
func (list releaseList) first(matches func(*knownRelease) bool) *knownRelease {
	if i := slices.IndexFunc(list, matches); i >= 0 {
		return list[i]
	}
	return nil
}

func (list releaseList) latest() *knownRelease {
	if len(list) == 0 {
		return nil
	}
	return list[0]
}

func (list releaseList) find(id release.ID) *knownRelease {
	return list.first(func(r *knownRelease) bool { return r.ID == id })
}

func (list releaseList) findWhole(id release.ID) *knownRelease {
	return list.first(func(r *knownRelease) bool { return r.ID == id && r.Whole })
}

// laterThan returns the releases that are later than r, or all if r is nil.
func (list releaseList) laterThan(r *knownRelease) releaseList {
	if i := slices.Index(list, r); i >= 0 {
		return list[:i]
	}
	return list
}

// isCancelled reports whether a later release came before r's start time.
func (list releaseList) isCancelled(r *knownRelease) bool {
	return slices.ContainsFunc(list.laterThan(r), func(later *knownRelease) bool {
		return r.Cancelled || later.cancels(r)
	})
}

// cancels reports whether r came before the start time of an earlier release, by
// the publisher's clock or by ours.
func (r *knownRelease) cancels(earlier *knownRelease) bool {
	if earlier.Start == 0 {
		return false
	}
	// Either of the two may be ahead of the clock, since both have to grow.
	published := min(int64(r.Serial/1000), r.Time)
	return r.Noted.Before(earlier.startTime()) || published < earlier.Start
}

// isUndone reports whether a later rollback goes back to before r. The node then
// does not switch to r, even while the rollback is not yet whole.
func (list releaseList) isUndone(r *knownRelease) bool {
	return slices.ContainsFunc(list.laterThan(r), func(later *knownRelease) bool {
		return r.Undone || later.Undoes(&r.Release)
	})
}

// current returns the release to show now, or nil.
func (list releaseList) current(now time.Time) *knownRelease {
	return list.first(func(r *knownRelease) bool {
		return r.Whole && r.Due(now) && !list.isCancelled(r) && !list.isUndone(r)
	})
}

// pending returns the latest release if it is whole and waits for its start
// time, or else nil.
func (list releaseList) pending(now time.Time) *knownRelease {
	if r := list.latest(); r != nil && r.Whole && !r.Due(now) {
		return r
	}
	return nil
}

// unfinished returns a new list of the releases that are worth completing.
func (list releaseList) unfinished(now time.Time) releaseList {
	var unfinished releaseList
	for _, r := range list.laterThan(list.current(now)) {
		if !r.Whole && r.Fault == "" && !r.isDeclined() {
			unfinished = append(unfinished, r)
		}
	}
	return unfinished
}

// lateSince returns the earliest time at which a release later than the shown
// one should have been shown, or zero. It considers all such releases, because
// otherwise a stuck node would never seem late while new releases keep coming.
func (list releaseList) lateSince(shown release.ID, now time.Time) time.Time {
	var earliest time.Time
	for _, r := range list.laterThan(list.find(shown)) {
		due := r.awaitedSince()
		if r.Whole && r.startTime().After(due) {
			due = r.startTime()
		}
		if list.isCancelled(r) || due.After(now) {
			continue
		}
		if earliest.IsZero() || due.Before(earliest) {
			earliest = due
		}
	}
	return earliest
}

// with returns a new list that has one more release. Of the unfinished releases
// other than the latest, it drops those for which no objects have arrived and
// those beyond maxUnfinished.
func (list releaseList) with(added *knownRelease) releaseList {
	list = append(slices.Clone(list), added)
	list.sort()
	for _, r := range list {
		list.noteRetractions(r)
	}
	latest := list.latest()
	upcoming := list.laterThan(list.current(added.Noted))

	var kept releaseList
	arriving := 0
	for _, r := range list {
		if r.Whole || r == latest {
			kept = append(kept, r)
			continue
		}
		if r.HasObjects {
			arriving++
		}
		if r.HasObjects && arriving < maxUnfinished {
			kept = append(kept, r)
			continue
		}
		// The node is late from when it first lacked the release that it drops.
		wasWanted := r.trusted && r.Fault == "" && slices.Contains(upcoming, r)
		if wasWanted && r.awaitedSince().Before(latest.awaitedSince()) {
			latest.replacedSince = r.awaitedSince()
		}
	}
	return kept
}

// noteRetractions records in r whether later releases cancel or undo it, and whose.
func (list releaseList) noteRetractions(r *knownRelease) {
	r.Cancelled = r.trusted && list.isCancelled(r)
	r.Undone = r.trusted && list.isUndone(r)
	for _, later := range list.laterThan(r) {
		if r.Cancelled && later.cancels(r) {
			r.CancelledBy = r.CancelledBy.with(later.Signer)
		}
		if r.Undone && later.Undoes(&r.Release) {
			r.UndoneBy = r.UndoneBy.with(later.Signer)
		}
	}
}

// roots returns the trees of the releases whose objects are to be kept.
func (list releaseList) roots() []tree.Ref {
	var roots []tree.Ref
	for _, r := range list {
		if !r.Withdraws() && !r.isDeclined() {
			roots = append(roots, r.Root)
		}
	}
	return roots
}
