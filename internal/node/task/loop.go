package task

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"
)

// Notifier tells of commits to the store.
type Notifier interface {
	// Changed returns a channel that is closed at the next commit.
	Changed() <-chan struct{}
}

// Steps is the work of a Loop. Either function may be nil.
type Steps struct {
	// Step does a bounded amount of work, and reports whether there was any.
	Step func() (progress bool, err error)
	// EverySecond does maintenance between steps, such as saving a cursor.
	EverySecond func() error
}

// Loop repeats a step for as long as it makes progress, and then waits for a
// commit, a call of Wake, or the next second. It never waits to fill a batch: a
// lone change goes at once, and a batch is whatever piled up meanwhile.
type Loop struct {
	log     *slog.Logger
	commits Notifier
	woken   chan struct{}
	lastErr atomic.Pointer[error]
}

// NewLoop returns a loop that is not yet running.
func NewLoop(log *slog.Logger, commits Notifier) *Loop {
	return &Loop{log: log, commits: commits, woken: make(chan struct{}, 1)}
}

// Wake makes the loop take another step soon. It never blocks.
func (l *Loop) Wake() {
	select {
	case l.woken <- struct{}{}:
	default:
	}
}

// Err returns the error of the latest step, if it failed.
func (l *Loop) Err() error {
	if err := l.lastErr.Load(); err != nil {
		return *err
	}
	return nil
}

// Run runs the loop until ctx ends.
func (l *Loop) Run(ctx context.Context, steps Steps) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	failures := 0
	for ctx.Err() == nil {
		next, err := l.step(steps)
		if err != nil {
			failures++
			l.log.Error("stalled", "error", err)
		} else if failures > 0 {
			l.log.Info("recovered", "failures", failures)
			failures = 0
		}

		select {
		case <-ctx.Done():
		case <-next:
		case <-l.woken:
		case <-ticker.C:
			l.maintain(steps)
		}
	}
}

// immediately is a channel that is always ready.
var immediately = func() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// step takes one step, and returns a channel that is ready when the next is due.
// After a failure that channel is nil, so that a busy store cannot make the loop spin.
func (l *Loop) step(steps Steps) (next <-chan struct{}, err error) {
	if steps.Step == nil {
		return nil, nil
	}
	// The channel is taken first, so that a commit during the step is not missed.
	committed := l.commits.Changed()
	progress, err := steps.Step()
	l.lastErr.Store(new(err)) // a copy, since returning writes to err while Err may read it
	switch {
	case err != nil:
		return nil, err
	case progress:
		return immediately, nil
	}
	return committed, nil
}

// maintain does not log a failure while the loop is stalled, since the cause is
// most likely the same.
func (l *Loop) maintain(steps Steps) {
	if steps.EverySecond == nil {
		return
	}
	err := steps.EverySecond()
	if err != nil && l.Err() == nil {
		l.log.Error("upkeep failed", "error", err)
	}
}
