package node

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Run works the inbounds, the mirrors and the links until ctx ends, each on a
// goroutine of its own so that none can delay another. It answers calls on
// listener, which may be nil. The sources are the caller's to run.
func (n *Node) Run(ctx context.Context, listener net.Listener) error {
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for _, in := range n.inbounds {
		workers.Go(func() { in.Run(ctx) })
	}
	for _, m := range n.Mirrors {
		workers.Go(func() { n.runMirror(ctx, m) })
	}
	for _, link := range n.Links {
		workers.Go(func() { n.runLink(ctx, link) })
	}
	workers.Go(func() { n.runSets(ctx) })
	workers.Go(func() { n.runChores(ctx) })
	workers.Go(func() { n.runAnswerer(ctx) })
	workers.Go(func() { n.runRoll(ctx) })
	workers.Go(func() { n.Timetable.Run(ctx, n.Log) })
	err := n.mailer.Run(ctx, listener)
	stop()
	workers.Wait()
	return errors.Join(err, n.Flush())
}

func (n *Node) runMirror(ctx context.Context, m *mirror.Mirror) {
	context.AfterFunc(ctx, m.Abandon)
	write := func() (bool, error) {
		progress, err := m.Write()
		if progress {
			n.answering.wake()
		}
		return progress, err
	}
	newWorker(n.Log.With("mirror", m.Path())).run(ctx, n.Store, write, func() error {
		return errors.Join(m.Flush(), m.Scrub())
	})
}

func (n *Node) runLink(ctx context.Context, link *Link) {
	// For links whose sessions we never see. On the others, connecting opens a
	// round sooner.
	link.Reconciler.Schedule(2 * time.Second)
	swept := false
	pack := func() (progress bool, err error) {
		if !swept {
			err = n.Outbound.Sweep(link.Address)
			swept = err == nil
		}
		if err == nil {
			progress, err = link.Packer.Pack()
		}
		if progress {
			n.mailer.Wake(link.Address)
		} else if err == nil {
			err = link.Reconciler.OpenDueRounds()
		}
		if errors.Is(err, spool.ErrBusy) {
			return false, nil // another mailer is in session with it
		}
		return progress, err
	}
	link.worker.run(ctx, n.Store, pack, link.Packer.Flush)
}

func (n *Node) runAnswerer(ctx context.Context) {
	n.answering.run(ctx, n.Store, func() (bool, error) { return false, n.answerer.Respond() }, func() error { return nil })
}

func (n *Node) runChores(ctx context.Context) {
	var expired time.Time
	review := func() (bool, error) { return false, n.reviewStanding(false) }
	newWorker(n.Log).run(ctx, n.Store, review, func() error {
		_, err := n.Intake.Retry()
		if n.now().Sub(expired).Abs() > time.Hour {
			expired, err = n.now(), errors.Join(err, n.Expire())
		}
		return err
	})
}

// worker repeats a step for as long as it gets anywhere, and then waits for a
// commit, a wake or the next second. It has no other wait: a lone change goes
// at once, and a batch is whatever piled up meanwhile.
type worker struct {
	log     *slog.Logger
	woken   chan struct{}
	failure atomic.Pointer[error] // of the last step
}

func newWorker(log *slog.Logger) *worker { return &worker{log: log, woken: make(chan struct{}, 1)} }

func (w *worker) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

func (w *worker) run(ctx context.Context, st *store.Store, step func() (progress bool, err error), everySecond func() error) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	ready := make(chan struct{})
	close(ready)
	for failures := 0; ctx.Err() == nil; {
		next := st.Changed()
		progress, err := step()
		w.failure.Store(&err)
		switch {
		case err != nil:
			failures, next = failures+1, nil
			w.log.Error("stalled", "error", err)
		case failures > 0:
			w.log.Info("recovered", "failures", failures)
			failures = 0
		}
		if progress && err == nil {
			next = ready
		}
		select {
		case <-ctx.Done():
		case <-next:
		case <-w.woken:
		case <-tick.C:
			if tickErr := everySecond(); tickErr != nil && err == nil {
				w.log.Error("upkeep failed", "error", tickErr)
			}
		}
	}
}
