package sets

import (
	"math/rand/v2"
	"time"
)

// A node looks after a few idle sets at the full pace. With more, each waits longer
// for its turn, so that together they cost about the same.
const setsAtFullPace = 4

// idlePause stretches a pause in the routine work of an idle set by the number of
// sets. It varies, so that their turns do not all come at once.
func (s *Registry) idlePause(pause time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	stretch := (len(s.sets) - 1) / setsAtFullPace
	if stretch <= 0 {
		return pause
	}
	return pause + rand.N(2*pause*time.Duration(stretch))
}

// nextSecond returns a channel that fires at the next whole second. All sets thus
// wake together, which costs the system calls of one.
func nextSecond() <-chan time.Time {
	now := time.Now()
	return time.After(now.Truncate(time.Second).Add(time.Second).Sub(now))
}

// isMaintenanceDue reports whether Run is to look at the disk in this second.
func (s *Set) isMaintenanceDue() bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	latest := s.state.Releases.latest()
	isWaiting := latest != nil && !latest.Whole || s.History.isUploading()
	hasWork := s.state.dirty || s.lastAdvance.err != nil
	// Allow for a tick that comes a little early, or maintenance would wait for the next
	// one.
	hasItsTurn := s.nextMaintenance.Sub(s.now()) < time.Second/2
	return isWaiting || hasWork || hasItsTurn
}

// scheduleMaintenance sets the time by which Run maintains the set even if it is idle.
func (s *Set) scheduleMaintenance(after time.Duration) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	s.nextMaintenance = s.now().Add(after)
}
