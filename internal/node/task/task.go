// Package task runs a node's work. The work is one List, which the daemon runs
// continuously and a command runs once.
package task

import (
	"context"
	"errors"
	"sync"
)

// Task is one job of a node, such as writing a mirror or packing for a link.
type Task struct {
	// Run does the job until ctx ends. It logs its failures and carries on.
	Run func(ctx context.Context)
	// Once does what is due now and returns. It is nil for a job that only the
	// daemon does. It may be called while Run is running.
	Once func(ctx context.Context) error
}

// List is a list of tasks, in which each comes after those that give it work.
type List []Task

// Run gives each task a goroutine of its own, so that none can delay another.
// It returns when ctx has ended and all of them have stopped.
func (l List) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, t := range l {
		running.Go(func() { t.Run(ctx) })
	}
	running.Wait()
}

// RunOnce runs the tasks one after another and returns all their errors. A task
// that fails does not stop the others.
func (l List) RunOnce(ctx context.Context) error {
	var errs []error
	for _, t := range l {
		if t.Once != nil {
			errs = append(errs, t.Once(ctx))
		}
	}
	return errors.Join(errs...)
}
