package node

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func (n *Node) openSets() (err error) {
	if n.Sets, err = sets.Open(n.Config.InState("sets"), n.Config.SetRules(), n.Log, n.now); err != nil {
		return err
	}
	for _, set := range n.Sets.All() {
		set.ForgetLinks(func(link pkt.Address) bool {
			settings := n.Config.Link(link)
			return settings == nil || !settings.Sends(change.SetArea(set.Name))
		})
	}
	n.Intake.Register(change.Release, n.Sets)
	unlogged, err := n.Sets.Join(n.Store)
	if err != nil || len(unlogged) == 0 {
		return err
	}
	batch := intake.Batch{From: "the releases kept"}
	for _, c := range unlogged {
		batch.Offers = append(batch.Offers, intake.Offer{Change: c})
	}
	_, _, err = n.Intake.Apply(batch)
	return err
}

// SettleSets does at once what the daemon would come to.
func (n *Node) SettleSets(ctx context.Context) (err error) {
	for _, set := range n.Sets.All() {
		setErr := set.Advance(ctx)
		if setErr == nil {
			setErr = set.Maintain()
		}
		if setErr != nil {
			err = errors.Join(err, fmt.Errorf("set %s: %w", set.Name, setErr))
		}
	}
	return err
}

// runSets gives each set its goroutines as it comes into use, and wakes the
// links when a set has something for them.
func (n *Node) runSets(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	running := map[*sets.Set]bool{}
	for ctx.Err() == nil {
		changed := n.Sets.Changed()
		for _, set := range n.Sets.All() {
			if !running[set] {
				running[set] = true
				workers.Go(func() { set.Run(ctx, n.answering.Wake) })
			}
		}
		n.Links.WakeAll()
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}
