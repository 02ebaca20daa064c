package sets

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// CheckNotLost returns an error if a later release has retracted a release, or has
// taken its place. It makes no difference whether the node showed it before, since
// a publisher that has missed the later one must not be told that all is well.
func (s *Set) CheckNotLost(id release.ID) error {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	releases := s.state.Releases
	r := releases.find(id)
	if r != nil && (releases.isCancelled(r) || releases.isUndone(r)) {
		return fmt.Errorf("release %d has been cancelled or rolled back by a later one", id.Serial)
	}
	current := releases.current(s.now())
	isOutranked := current != nil && current.trusted && current.ID.Compare(id) > 0
	if !isOutranked {
		return nil
	}
	return lostError(id, current.ID)
}

// CheckNotOvertaken returns an error if a release that was made here has been
// outranked by one from another node.
func (s *Set) CheckNotOvertaken(id release.ID) error {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	latest := s.state.Releases.latest()
	if latest == nil || !latest.trusted || latest.ID.Compare(id) <= 0 {
		return nil
	}
	isFromElsewhere := !latest.Trail.From.IsZero()
	if isFromElsewhere && latest.Due(s.now()) {
		return lostError(id, latest.ID)
	}
	return nil
}

func lostError(loser, winner release.ID) error {
	return fmt.Errorf("release %d has lost to %d, whose serial is greater; to replace that one, release again",
		loser.Serial, winner.Serial)
}
