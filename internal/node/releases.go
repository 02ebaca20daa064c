package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// applier is what Releases needs of the intake.
type applier interface {
	Apply(intake.Batch) (results []intake.Result, released int, err error)
}

// Releases connects a node's file sets to the rest of it. It puts their releases
// in the log, and keeps their mirrors up to date.
type Releases struct {
	sets   *sets.Registry
	intake applier
}

// restore brings the sets into agreement with the config and the log, either of
// which may have changed while the node was stopped.
func (r *Releases) restore(cfg *config.Config, st *store.Store) error {
	for _, set := range r.sets.All() {
		set.ForgetLinks(func(address pkt.Address) bool {
			link := cfg.Link(address)
			return link == nil || !link.Sends(change.SetArea(set.Name))
		})
	}
	unlogged, err := r.sets.AlignWithLog(st)
	if err != nil || len(unlogged) == 0 {
		return err
	}
	batch := intake.Batch{From: "the releases kept"}
	for _, c := range unlogged {
		batch.Offers = append(batch.Offers, intake.Offer{Change: c})
	}
	_, _, err = r.intake.Apply(batch)
	if diskspace.IsFull(err) {
		return nil // The node must start to free room, and the sets have these releases.
	}
	return err
}

// Publish commits a release whose objects have been uploaded to its set, and
// puts it in the log.
func (r *Releases) Publish(text []byte) error {
	set, signed, err := r.sets.Parse(text)
	if err != nil {
		return err
	}
	writer := sets.Writer{Set: set}
	if err := writer.Commit(signed); err != nil {
		return err
	}
	offer := intake.Offer{Change: change.Change{Form: change.Release, Body: text}}
	results, _, err := r.intake.Apply(intake.Batch{
		From:       store.ByHand,
		Publishing: &intake.Publishing{},
		Offers:     []intake.Offer{offer},
	})
	if err != nil {
		return err
	}
	if results[0].IsRejected() {
		return errors.New(results[0].Reason)
	}
	return nil
}

// waker is a task that can be told to look for work.
type waker interface{ Wake() }

// task keeps the sets up to date. It wakes the links when a set may have
// something to send, and the responder when a receipt may have become due.
func (r *Releases) task(links Links, inbound sets.Inbound, responder waker) task.Task {
	return task.Task{
		Run:  func(ctx context.Context) { r.run(ctx, links, inbound, responder) },
		Once: r.Settle,
	}
}

// run starts each set as it comes into use, until ctx ends.
func (r *Releases) run(ctx context.Context, links Links, inbound sets.Inbound, responder waker) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { newTransferWatch(r.sets, links).run(ctx) })
	started := map[*sets.Set]bool{}
	for ctx.Err() == nil {
		changed := r.sets.Changed()
		for _, set := range r.sets.All() {
			if !started[set] {
				started[set] = true
				running.Go(func() { set.Run(ctx, inbound, responder.Wake) })
			}
		}
		links.WakeAll()
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}

// Settle advances and maintains each set once. A set that fails does not stop
// the others.
func (r *Releases) Settle(ctx context.Context) error {
	var errs []error
	for _, set := range r.sets.All() {
		advanceErr := set.Advance(ctx)
		hookErr := set.RunHook(ctx)
		maintainErr := set.Maintain()
		if err := cmp.Or(advanceErr, set.Shortage(), hookErr, maintainErr); err != nil {
			errs = append(errs, fmt.Errorf("set %s: %w", set.Name, err))
		}
	}
	return errors.Join(errs...)
}
