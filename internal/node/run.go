package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

// tasks lists the node's work, for both Run and RunOnce. The sources are not in
// it: the daemon runs them itself, and a command calls ReadSources.
func (n *Node) tasks() task.List {
	var tasks task.List
	for _, in := range n.Inbounds.all {
		tasks = append(tasks, task.Task{Run: in.Run}) // a command tosses only if it is asked to
	}
	tasks = append(tasks,
		task.Task{Run: n.Maintenance.run, Once: n.Maintenance.runOnce},
		// What may be published, and what a mirror may overwrite, depends on whether
		// the store has caught up.
		bootstrapTask(n.Bootstrap),
		timetableTask(n.Timetable, n.Log),
	)
	tasks = append(tasks, n.mirrorTasks()...)
	tasks = append(tasks,
		n.Releases.task(n.Links, n.Inbounds, n.responderLoop),
		responderTask(n.responder, n.responderLoop),
		heartbeatTask(n.Heartbeats, n.Links, n.daemon, n.Log),
	)
	for _, link := range n.Links {
		tasks = append(tasks, task.Task{Run: link.run, Once: link.runOnce})
	}
	return tasks
}

func (n *Node) mirrorTasks() task.List {
	var tasks task.List
	for _, m := range n.Mirrors {
		loop := task.NewLoop(n.Log.With("mirror", m.Path()), n.Store)
		tasks = append(tasks, mirrorTask(m, loop, n.responderLoop.Wake))
	}
	return tasks
}

// Run runs the node's tasks and its mailer until ctx ends. It answers calls on
// listener, which may be nil.
func (n *Node) Run(ctx context.Context, listener net.Listener) error {
	ctx, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { n.tasks().Run(ctx) })
	err := n.mailer.Run(ctx, listener)
	stop()
	running.Wait()
	return errors.Join(err, n.Flush())
}

// RunOnce runs each of the node's tasks once, up to the changes stored so far.
// A task that fails does not stop the others.
func (n *Node) RunOnce(ctx context.Context) error {
	err := n.tasks().RunOnce(ctx)
	return errors.Join(err, n.Flush())
}

// ReadSources reads the source directories for a command. Without a daemon to
// do it, it also writes any new changes to the mirrors.
func (n *Node) ReadSources(ctx context.Context) error {
	before, err := n.Store.Head()
	errs := []error{err}
	for _, s := range n.Sources {
		errs = append(errs, s.Read(ctx))
	}
	after, _ := n.Store.Head() // a store that cannot be read has failed above
	if after != before && !n.daemon.isRunning() {
		tasks := append(task.List{bootstrapTask(n.Bootstrap)}, n.mirrorTasks()...)
		errs = append(errs, tasks.RunOnce(ctx))
	}
	return errors.Join(errs...)
}

// Flush saves every cursor.
func (n *Node) Flush() error {
	var errs []error
	for _, m := range n.Mirrors {
		errs = append(errs, m.Flush())
	}
	for _, link := range n.Links {
		errs = append(errs, link.Packer.Flush())
	}
	errs = append(errs, n.Sets.Flush())
	errs = append(errs, n.Heartbeats.Flush())
	return errors.Join(errs...)
}

func bootstrapTask(b *Bootstrap) task.Task { return task.Task{Run: b.run, Once: b.runOnce} }

// mirrorTask writes a mirror, and calls onWritten after each batch.
func mirrorTask(m *mirror.Mirror, loop *task.Loop, onWritten func()) task.Task {
	steps := task.Steps{
		Step: func() (bool, error) {
			progress, err := m.Write()
			if progress {
				onWritten()
			}
			return progress, err
		},
		EverySecond: func() error {
			flushErr := m.Flush()
			scrubErr := m.Scrub()
			return errors.Join(flushErr, scrubErr)
		},
	}
	return task.Task{
		Run: func(ctx context.Context) {
			context.AfterFunc(ctx, m.Abandon)
			loop.Run(ctx, steps)
		},
		Once: func(ctx context.Context) error {
			if err := m.CatchUp(ctx); err != nil {
				return fmt.Errorf("mirror %s: %w", m.Path(), err)
			}
			return nil
		},
	}
}

// timetableTask publishes timed records when they are due.
func timetableTask(t *timetable.Timetable, log *slog.Logger) task.Task {
	return task.Task{
		Run:  func(ctx context.Context) { t.Run(ctx, log) },
		Once: func(context.Context) error { return t.PublishDue() },
	}
}

// responderTask sends the receipts for changes that have come to be served.
func responderTask(r *receipt.Responder, loop *task.Loop) task.Task {
	step := func() (bool, error) { return false, r.Respond() }
	return task.Task{
		Run:  func(ctx context.Context) { loop.Run(ctx, task.Steps{Step: step}) },
		Once: func(context.Context) error { return r.Respond() },
	}
}
