package sets

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
)

// checkOptions says how thorough a check is.
type checkOptions struct {
	// deep reads every stored object and every file of the mirror. Otherwise only
	// the size, mode and time of the mirror's files are compared.
	deep     bool
	maxNamed int // how many files the report may name
	// onlyFaults leaves out other programs' files in a mirror in place.
	onlyFaults bool
}

// note adds what a check has found at one path to a report.
func (o checkOptions) note(report *findings.Report, path string, fault findings.Fault) {
	if fault != findings.Unknown && fault != findings.Foreign {
		report.Checked++
	}
	isLeftOut := fault == findings.Foreign && o.onlyFaults
	if fault != "" && !isLeftOut {
		report.Add(findings.File{Name: path, Fault: fault}, o.maxNamed)
	}
}

// Verify reads every stored object and every file of the mirror. With repair it
// then switches the mirror to a tree that is right.
func (s *Set) Verify(ctx context.Context, repair bool) (findings.Report, error) {
	report, err := s.check(ctx, checkOptions{deep: true, maxNamed: math.MaxInt})
	if err != nil {
		return report, err
	}
	if repair && report.Unrepaired > 0 {
		if err := s.advance(ctx, rebuildMirror); err != nil {
			return report, err
		}
		report.MarkRepaired()
	}
	return report, s.checkShownIsHeld()
}

// checkShownIsHeld returns an error if the node lacks the release that its mirror
// shows, and so has nothing to compare the mirror with.
func (s *Set) checkShownIsHeld() error {
	const hint = `"fnsrelay reconcile" fetches them from a link, or release it again`
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	shown := s.state.Releases.find(s.state.Shown)
	switch {
	case shown != nil && !shown.Whole:
		return errors.New("objects of its release are damaged or gone; " + hint)
	case shown == nil && s.state.Shown != (release.ID{}):
		return fmt.Errorf("it shows release %d, whose objects this node does not hold; %s", s.state.Shown.Serial, hint)
	}
	return nil
}

func (s *Set) check(ctx context.Context, options checkOptions) (findings.Report, error) {
	var err error
	if options.deep {
		err = s.checkObjects(ctx)
	}
	if s.checkout == nil {
		return findings.NewReport("set " + string(s.Name)), err
	}
	if err != nil {
		return findings.NewReport(s.checkout.path()), err
	}
	return s.checkout.check(ctx, options)
}

// checkObjects reads every stored object, and finds the releases that are no
// longer whole.
func (s *Set) checkObjects(ctx context.Context) error {
	if err := s.History.objects.Scrub(ctx); err != nil {
		return err
	}
	s.work.Lock()
	defer s.work.Unlock()
	if s.History.isDamaged() {
		return s.History.recoverFromDamage()
	}
	return s.History.surveyWhole()
}

// scrubber schedules a set's background checks.
type scrubber struct {
	mu       sync.Mutex // held for the whole of a check
	next     time.Time
	nextDeep time.Time
	stretch  func(time.Duration) time.Duration // Registry.idlePause
}

// The shortest pauses between background checks.
const (
	scrubPause     = 5 * time.Second
	deepScrubPause = 30 * time.Second
)

// due reports whether it is time for a check, and whether for a deep one. The
// first call starts the schedule.
func (sc *scrubber) due(now time.Time) (due, deep bool) {
	if sc.next.IsZero() {
		sc.next = now.Add(sc.stretch(scrubPause))
		sc.nextDeep = now.Add(sc.stretch(deepScrubPause))
	}
	return !now.Before(sc.next), !now.Before(sc.nextDeep)
}

// reschedule sets the next check after one that took some time and ended now.
func (sc *scrubber) reschedule(now time.Time, took time.Duration, deep bool) {
	rest := restPerWork * took
	if deep {
		sc.next = now.Add(sc.stretch(scrubPause))
		sc.nextDeep = now.Add(max(sc.stretch(deepScrubPause), 4*rest))
	} else {
		sc.next = now.Add(sc.stretch(scrubPause) + rest)
	}
}

// Scrub checks and repairs the set if it is time to. It checks the size, mode
// and time of the mirror's files every few seconds, and all content every half
// minute. A large set, or one of many, is checked less often. Call it about once
// a second.
func (s *Set) Scrub(ctx context.Context) error {
	s.scrubber.mu.Lock()
	defer s.scrubber.mu.Unlock()
	began := s.now()
	due, deep := s.scrubber.due(began)
	if !due || !s.isIdle() {
		return nil
	}
	report, err := s.check(ctx, checkOptions{deep: deep, maxNamed: 1, onlyFaults: true})
	ended := s.now()
	s.scrubber.reschedule(ended, ended.Sub(began), deep)
	if err != nil || len(report.Files) == 0 || !s.isIdle() {
		return err
	}

	if err := s.rebuildIfReachable(ctx); err != nil {
		return err
	}
	first := report.Files[0]
	s.log.Warn("mended the mirror", "first", first.Name, "was", first.Fault)
	return nil
}

// rebuildIfReachable repairs the mirror unless its mount is missing, which
// Advance reports.
func (s *Set) rebuildIfReachable(ctx context.Context) error {
	if !s.checkout.isReachable() {
		return nil
	}
	return s.advance(ctx, rebuildMirror)
}

// isIdle reports whether the last Advance succeeded and left nothing to do.
func (s *Set) isIdle() bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	current := s.state.Releases.current(s.now())
	return current != nil && s.lastAdvance.err == nil && !s.mirrorLags(current)
}

func (s *Set) runScrubs(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-nextSecond():
			if err := s.Scrub(ctx); err != nil && ctx.Err() == nil {
				s.log.Error("the background check failed", "error", err)
			}
		}
	}
}
