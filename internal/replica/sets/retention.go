package sets

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// DefaultKeep is how many releases a set keeps for a rollback, unless its rule
// says otherwise.
const DefaultKeep = 5

// retention decides which of a set's releases to keep. It works on the state in
// memory, so the caller holds state.mu while it is in use.
type retention struct {
	state    *savedState
	current  *knownRelease
	upcoming releaseList // those later than current
	now      time.Time
}

func retentionOf(state *savedState, now time.Time) retention {
	current := state.Releases.current(now)
	return retention{state: state, current: current, upcoming: state.Releases.laterThan(current), now: now}
}

func (p retention) isArriving(r *knownRelease) bool {
	return !r.Whole && slices.Contains(p.upcoming, r)
}

// retired returns the releases that are neither in use nor among the last keep.
func (p retention) retired(keep int) (retired releaseList) {
	trees := 0
	for _, r := range p.state.Releases {
		isRecent := r.Whole && trees < keep
		if r.hasTree() {
			trees++
		}
		isNeeded := p.isEssential(r) || p.state.isInUse(r.ID)
		if !isRecent && !isNeeded {
			retired = append(retired, r)
		}
	}
	return retired
}

// isEssential reports whether a release is shown, or is to be shown or completed.
func (p retention) isEssential(r *knownRelease) bool {
	isLatest := r == p.state.Releases.latest()
	return isLatest || r == p.current || r.ID == p.state.Shown || p.isArriving(r)
}

// expendable returns the releases to give up when the disk is tight, in the order
// in which they should go. The room is wanted for the incoming release, unless
// that is zero. Once it is due it displaces all earlier ones but the shown one;
// otherwise a mistake that just fitted could keep out its own correction.
func (p retention) expendable(incoming release.ID) (expendable releaseList) {
	releases := p.state.Releases
	var displaced releaseList
	if r := releases.find(incoming); r != nil && r.Due(p.now) {
		displaced = releases[slices.Index(releases, r)+1:]
	}
	for _, r := range slices.Backward(releases) {
		isDisplaced := slices.Contains(displaced, r) && r.ID != p.state.Shown
		if r.ID != incoming && (isDisplaced || !p.isEssential(r)) {
			expendable = append(expendable, r)
		}
	}
	slices.SortStableFunc(expendable, func(a, b *knownRelease) int { return p.worth(a) - p.worth(b) })
	return expendable
}

// worth ranks releases by what their loss would cost.
func (p retention) worth(r *knownRelease) int {
	switch {
	case r == p.current:
		return 3
	case p.state.isInUse(r.ID):
		return 2
	case r.Whole && !r.Cancelled:
		return 1
	}
	return 0
}

// without returns a new list that lacks some releases.
func (list releaseList) without(others releaseList) releaseList {
	return slices.DeleteFunc(slices.Clone(list), func(r *knownRelease) bool { return slices.Contains(others, r) })
}
