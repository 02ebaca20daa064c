package sets

import (
	"context"
	"sync"
	"time"
)

// Run keeps the set's mirror up to date until ctx ends. It calls advanced
// whenever Serves may have a new answer.
func (s *Set) Run(ctx context.Context, advanced func()) {
	var patrols sync.WaitGroup
	defer patrols.Wait()
	patrols.Go(func() { s.runPatrol(ctx) })
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	var pausedUntil time.Time
	for failures := 0; ctx.Err() == nil; {
		// Both before Advance, so that nothing slips in between.
		changed, start := s.shelf.Changed(), s.nextStart()
		if began := time.Now(); !began.Before(pausedUntil) {
			err := s.Advance(ctx)
			switch advanced(); {
			case ctx.Err() != nil:
			case err != nil:
				// Writing a tree to a disk that is too small takes long to fail.
				failures, pausedUntil = failures+1, time.Now().Add(min(time.Second/2+10*time.Since(began), time.Minute))
				s.log.Error("stalled", "error", err)
			case failures > 0:
				s.log.Info("recovered", "failures", failures)
				failures = 0
			}
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-start:
		case <-s.retry:
			pausedUntil = time.Time{}
		case <-tick.C:
			if err := s.Maintain(); err != nil && failures == 0 {
				s.log.Error("upkeep failed", "error", err)
			}
		}
	}
}

func (s *Set) tryAgain() {
	select {
	case s.retry <- struct{}{}:
	default:
	}
}

func (s *Set) runPatrol(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if err := s.Scrub(ctx); err != nil && ctx.Err() == nil {
				s.log.Error("the background check failed", "error", err)
			}
		}
	}
}

// nextStart returns a channel for the start of the latest release, or nil.
func (s *Set) nextStart() <-chan time.Time {
	if h := view(s, s.latest); h != nil && !h.Due(s.now()) {
		return time.After(time.Unix(h.Start, 0).Sub(s.now()))
	}
	return nil
}
