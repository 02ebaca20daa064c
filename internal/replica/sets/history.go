package sets

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/route"
)

const (
	// Kept is how many whole releases a node keeps for a rollback.
	Kept = 5
	// maxUnfinished bounds the releases that may be arriving at once.
	maxUnfinished = 8
)

// held is a release that the node knows of.
type held struct {
	*release.Signed `json:"-"`

	Saved string      `json:"text"`
	Noted time.Time   `json:"noted"`
	Trail route.Trail `json:"trail,omitzero"`
	Fed   bool        `json:"fed,omitempty"`   // objects have come for it
	Whole bool        `json:"whole,omitempty"` // all of it is on disk
	Held  int64       `json:"held,omitempty"`  // bytes, at the last survey
	Fault string      `json:"fault,omitempty"` // why it can never be whole
	// Cancelled outlasts the release that did it, which may be dropped unfinished.
	Cancelled bool `json:"cancelled,omitempty"`

	trusted bool // its key is listed
	survey  survey
	// inherited is when the oldest release came that was dropped unfinished for this one.
	inherited time.Time
}

// awaited returns since when the node has lacked this release, or one that it replaced.
func (h *held) awaited() time.Time { return cmp.Or(h.inherited, h.Noted) }

// history is the releases of a set, the latest first. Those whose key is no
// longer listed come after all others.
type history []*held

func (list history) sort() {
	slices.SortFunc(list, func(a, b *held) int {
		switch {
		case a.trusted == b.trusted:
			return b.ID.Compare(a.ID)
		case a.trusted:
			return -1
		}
		return +1
	})
}

func (list history) first(matches func(*held) bool) *held {
	if i := slices.IndexFunc(list, matches); i >= 0 {
		return list[i]
	}
	return nil
}

func (list history) latest() *held { return list.first(func(*held) bool { return true }) }

func (list history) find(id release.ID) *held {
	return list.first(func(h *held) bool { return h.ID == id })
}

func (list history) whole(id release.ID) *held {
	return list.first(func(h *held) bool { return h.ID == id && h.Whole })
}

// above returns the releases that are later than h, which may be nil.
func (list history) above(h *held) history {
	if i := slices.Index(list, h); i >= 0 {
		return list[:i]
	}
	return list
}

// cancelled reports whether a later release came before h was to start, by the
// publisher's clock or by ours.
func (list history) cancelled(h *held) bool {
	start := time.Unix(h.Start, 0)
	return h.Start != 0 && slices.ContainsFunc(list.above(h), func(later *held) bool {
		return h.Cancelled || later.Noted.Before(start) || time.UnixMilli(int64(later.Serial)).Before(start)
	})
}

// current returns the release to show, or nil.
func (list history) current(now time.Time) *held {
	return list.first(func(h *held) bool { return h.Whole && h.Due(now) && !list.cancelled(h) })
}

// pending returns the whole release that waits for its start, or nil.
func (list history) pending(now time.Time) *held {
	if h := list.latest(); h != nil && h.Whole && !h.Due(now) {
		return h
	}
	return nil
}

// unfinished returns the releases that are worth completing.
func (list history) unfinished(now time.Time) history {
	return slices.DeleteFunc(slices.Clone(list.above(list.current(now))), func(h *held) bool { return h.Whole || h.Fault != "" })
}

// lateSince returns since when some release that is later than the one shown
// should have been, or zero. The latest alone would excuse a node that gets
// nowhere, for as long as releases keep coming.
func (list history) lateSince(shown release.ID, now time.Time) (since time.Time) {
	for _, h := range list.above(list.find(shown)) {
		due := h.awaited()
		if start := time.Unix(h.Start, 0); h.Whole && start.After(due) {
			due = start
		}
		if !list.cancelled(h) && !due.After(now) && (since.IsZero() || due.Before(since)) {
			since = due
		}
	}
	return since
}

// with returns the list with one more release. It drops the unfinished ones
// that nobody is sending, and those beyond maxUnfinished.
func (list history) with(added *held) history {
	list = append(slices.Clone(list), added)
	list.sort()
	for _, h := range list {
		h.Cancelled = h.trusted && list.cancelled(h)
	}
	latest, unfinished, ahead := list[0], 0, slices.Clone(list.above(list.current(added.Noted)))
	return slices.DeleteFunc(list, func(h *held) bool {
		if h.Whole || h == latest {
			return false
		}
		if h.Fed {
			unfinished++
		}
		dropped := !h.Fed || unfinished >= maxUnfinished
		if dropped && h.trusted && h.Fault == "" && h.awaited().Before(latest.awaited()) && slices.Contains(ahead, h) {
			latest.inherited = h.awaited()
		}
		return dropped
	})
}

// divide says which releases to keep, and which have had their day.
func (list history) divide(now time.Time, inUse func(release.ID) bool) (keep, retired history) {
	current, trees := list.current(now), 0
	for _, h := range list {
		recent := h.Whole && trees < Kept
		if h.Whole && !h.Withdraws() {
			trees++
		}
		if recent || h == current || inUse(h.ID) || !h.Whole && slices.Contains(list.above(current), h) {
			keep = append(keep, h)
		} else {
			retired = append(retired, h)
		}
	}
	return keep, retired
}

func (list history) roots() (roots []tree.Ref) {
	for _, h := range list {
		if !h.Withdraws() {
			roots = append(roots, h.Root)
		}
	}
	return roots
}
