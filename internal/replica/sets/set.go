package sets

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// restPerWork limits background work to a small share of the time: after a job,
// the set rests this many times as long as the job took.
const restPerWork = 50

// restAfter returns the earliest time for the next background job, given when the last one
// began and ended.
func restAfter(began, ended time.Time) time.Time {
	return began.Add(min(restPerWork*ended.Sub(began), time.Minute))
}

// Set is one file set on one node. It runs its parts in the right order, and
// reports on them. It is safe for concurrent use.
type Set struct {
	Name    release.Name
	History *History

	rules     Rules
	state     *state
	hook      *releaseHook
	checkout  mirrorKeeper // nil if the set has no mirror
	scrubber  scrubber
	reclaimer *reclaimer // shared by all sets
	log       *slog.Logger
	now       func() time.Time
	changed   func() <-chan struct{}            // Registry.Changed
	idlePause func(time.Duration) time.Duration // Registry.idlePause
	wake      chan struct{}                     // tells Run that this set has changed
	retry     chan struct{}                     // cuts short Run's pause after a failure

	// work is held for slow jobs, so that a collection never deletes objects
	// that a survey or a checkout is reading.
	work      sync.Mutex
	restUntil time.Time // when Maintain may walk the trees again; guarded by work
	inbound   Inbound   // nil until Run is called; guarded by work

	lastAdvance     advanceResult // guarded by state.mu
	nextMaintenance time.Time     // guarded by state.mu
	wantsObjects    atomic.Bool   // see TakeFetchRequest
}

// advanceResult is the outcome of the last Advance.
type advanceResult struct {
	err    error
	latest release.ID // the latest release at that time
	at     time.Time
}

func openSet(registry *Registry, name release.Name, rule *Rule) (*Set, error) {
	log := registry.log.With("set", name)
	wake := make(chan struct{}, 1)
	st := &state{
		dir: filepath.Join(registry.dir, string(name)),
		now: registry.now,
		notify: func() {
			signal(wake)
			registry.notify()
		},
	}
	if err := st.load(rule, log); err != nil {
		return nil, err
	}
	history, err := openHistory(st, rule, log)
	if err != nil {
		return nil, err
	}
	set := &Set{
		Name:      name,
		History:   history,
		rules:     registry.Rules,
		state:     st,
		checkout:  openCheckout(rule.MirrorOf(name), st, history, rule, log),
		hook:      newReleaseHook(name, rule, st),
		log:       log,
		now:       registry.now,
		changed:   registry.Changed,
		idlePause: registry.idlePause,
		scrubber:  scrubber{stretch: registry.idlePause},
		wake:      wake,
		retry:     make(chan struct{}, 1),
		reclaimer: registry.reclaimer,
	}
	history.seeder = &seeder{
		mirror:  checkout.Mirror(rule.MirrorOf(name)),
		state:   st,
		awaited: map[release.ID]tree.ID{},
	}
	history.admission = admission{set}
	return set, nil
}

// Sender returns the part of the set that sends to a link.
func (s *Set) Sender(link pkt.Address) Sender {
	return Sender{link: link, state: s.state, history: s.History}
}

// ForgetLinks drops the state of the links that are gone, so that no release is
// kept for their sake.
func (s *Set) ForgetLinks(isGone func(pkt.Address) bool) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	for link := range s.state.Links {
		if isGone(link) {
			delete(s.state.Links, link)
		}
	}
}

// Reader returns a new reader of the set's objects.
func (s *Set) Reader() *objects.Reader { return s.History.objects.Reader() }

// Flush writes the set's state file if the state has changed.
func (s *Set) Flush() error { return s.state.flush() }

// Advance finds out which releases have become whole, and switches the mirror
// to the one that is due.
func (s *Set) Advance(ctx context.Context) error {
	return s.advance(ctx, trustMirror)
}

// advance is Advance in a given mode. It deletes earlier releases if the mirror needs the
// room.
func (s *Set) advance(ctx context.Context, mode updateMode) error {
	admission{s}.reconsider()
	latest := s.state.latest()
	err := s.tryAdvance(ctx, mode)
	if diskspace.IsFull(err) && s.makeRoomAfter(err) {
		err = s.tryAdvance(ctx, mode)
	}
	if errors.Is(err, checkout.ErrForeign) {
		err = fmt.Errorf(`%w, or run "fnsrelay adopt %s" to take it over`, err, s.Name)
	}
	if ctx.Err() != nil {
		return err
	}

	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	s.lastAdvance.err = err
	if latest != nil {
		s.lastAdvance.latest = latest.ID
		s.lastAdvance.at = s.now()
	}
	return err
}

func (s *Set) tryAdvance(ctx context.Context, mode updateMode) error {
	s.work.Lock()
	defer s.work.Unlock()
	if err := s.History.recoverFromDamage(); err != nil {
		return err
	}
	if err := s.History.surveyUnfinished(); err != nil || s.checkout == nil {
		return err
	}
	if err := s.seed(ctx); err != nil {
		return err
	}
	if s.inbound != nil && s.isAboutToSwitch() {
		// A rollback of the release may be waiting right behind it.
		s.inbound.AwaitTossed(ctx)
		if err := s.History.surveyUnfinished(); err != nil {
			return err
		}
	}
	return s.checkout.update(ctx, mode)
}

// isAboutToSwitch reports whether the mirror is due to switch. A release that starts
// this very second does not count, since nothing should delay it.
func (s *Set) isAboutToSwitch() bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	current := s.state.Releases.current(s.now())
	return s.mirrorLags(current) && current.Start != s.now().Unix()
}

// makeRoomAfter frees space after a step has found its disk full. It reports
// whether another try is worthwhile.
func (s *Set) makeRoomAfter(failure error) bool {
	if shortage, ok := errors.AsType[*diskspace.ShortageError](failure); ok {
		return s.reclaimer.makeRoom(demand{path: shortage.Path, bytes: shortage.Needed}) == nil
	}
	if s.checkout != nil {
		_ = s.reclaimer.makeMoreRoom(s.checkout.parent()) // The failure itself is reported.
	}
	return false
}

// Maintain removes the old trees that readers have had time to leave, collects
// the objects that no kept release needs, and saves the state. Call it
// periodically. A step that fails does not stop the others.
func (s *Set) Maintain() error {
	s.adjustReserve()
	cleanErr := s.cleanUp()
	marginErr := s.reclaimer.keepMargin()
	return errors.Join(cleanErr, marginErr, s.Flush())
}

func (s *Set) cleanUp() error {
	s.work.Lock()
	defer s.work.Unlock()
	if s.checkout != nil {
		_ = s.checkout.prune(withGrace) // The set's status reports a failure.
	}
	began := s.now()
	if began.Before(s.restUntil) {
		return nil
	}
	progressErr := s.History.measureProgress()
	isDue, err := s.History.shouldCollect()
	if isDue {
		err = s.History.collect()
	}
	s.restUntil = restAfter(began, s.now())
	return errors.Join(progressErr, err)
}

// Serves reports whether the node has finished applying a release, or a later one. That
// means showing it, or holding it whole if the set has no mirror or the release has yet to
// start.
func (s *Set) Serves(id release.ID) bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	current := s.state.Releases.current(s.now())
	if s.lastAdvance.err != nil || s.mirrorLags(current) || s.hook.holdsUp(id) {
		return false
	}
	done := current
	if pending := s.state.Releases.pending(s.now()); pending != nil && pending.ID == id {
		done = pending
	}
	return done != nil && done.trusted && done.ID.Compare(id) >= 0
}

// mirrorLags reports whether the set has a mirror that does not yet show the
// current release. The caller holds state.mu.
func (s *Set) mirrorLags(current *knownRelease) bool {
	return current != nil && s.checkout != nil && s.state.Shown != current.ID
}

// blocker returns the reason why the set cannot serve a release until the
// operator acts, or "".
func (s *Set) blocker(id release.ID) string {
	const freshFor = 500 * time.Millisecond
	space := diskspace.Of(s.state.dir)
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	if r := s.state.Releases.find(id); r != nil && r.Fault != "" {
		return r.Fault
	}
	if shortage := (admission{s}).shortageOf(s.state.Releases.find(id), space); shortage != nil {
		return shortage.Error()
	}
	last := s.lastAdvance
	if last.err == nil && s.hook.holdsUp(id) {
		return s.hook.blocker()
	}
	if last.err == nil || last.latest != id {
		return ""
	}
	if errors.Is(last.err, checkout.ErrForeign) && s.state.Releases.findWhole(id) == nil {
		return "" // The directory can be adopted only once the release is here.
	}
	if s.now().Sub(last.at) < freshFor {
		return last.err.Error()
	}
	// The operator may just have removed the cause, so try again before
	// reporting an old failure.
	s.retryNow()
	return ""
}

// retryNow cuts short Run's pause after a failure.
func (s *Set) retryNow() { signal(s.retry) }

// signal sends on a channel that has room for one, unless a signal waits there already.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Inbound is the mail that a node has received and not yet tossed.
type Inbound interface {
	// AwaitTossed returns when the mail that waits now has been tossed, or after a short time.
	AwaitTossed(context.Context)
}

// Run keeps the set's mirror up to date until ctx ends. It calls advanced
// whenever Serves may have a new answer.
func (s *Set) Run(ctx context.Context, inbound Inbound, advanced func()) {
	s.work.Lock()
	s.inbound = inbound
	s.work.Unlock()

	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { s.runScrubs(ctx) })
	if len(s.hook.command) > 0 {
		background.Go(func() { s.runHooks(ctx, advanced) })
	}
	tick := nextSecond()

	var start <-chan time.Time
	var pausedUntil time.Time
	failures := 0
	shouldAdvance := true
	for ctx.Err() == nil {
		if shouldAdvance {
			start = s.nextStart()
		}
		began := time.Now()
		if shouldAdvance && !began.Before(pausedUntil) {
			err := s.Advance(ctx)
			advanced()
			switch {
			case ctx.Err() != nil:
				return
			case err != nil:
				failures++
				pause := pauseAfterFailure(time.Since(began))
				pausedUntil = time.Now().Add(pause)
				s.log.Error("stalled", "error", err)
			case failures > 0:
				s.log.Info("recovered", "failures", failures)
				failures = 0
			}
		}

		shouldAdvance = true
		select {
		case <-ctx.Done():
		case <-s.wake:
			s.scheduleMaintenance(0)
		case <-start:
		case <-s.retry:
			pausedUntil = time.Time{}
		case <-tick:
			tick = nextSecond()
			shouldAdvance = s.isMaintenanceDue()
			if !shouldAdvance {
				continue
			}
			s.PrepareSpares(ctx)
			if err := s.Maintain(); err != nil && failures == 0 {
				s.log.Error("upkeep failed", "error", err)
			}
			s.scheduleMaintenance(s.idlePause(time.Second))
		}
	}
}

// pauseAfterFailure grows with the time that the failed attempt took, and not
// with the number of failures. A cheap failure is thus retried promptly, while
// writing a large tree to a disk that is too small is not repeated all the time.
func pauseAfterFailure(took time.Duration) time.Duration {
	return min(time.Second/2+10*took, time.Minute)
}

// nextStart returns a channel that fires at the start time of the latest
// release, or nil if that has passed.
func (s *Set) nextStart() <-chan time.Time {
	latest := s.state.latest()
	if latest == nil || latest.Due(s.now()) {
		return nil
	}
	return time.After(latest.startTime().Sub(s.now()))
}
