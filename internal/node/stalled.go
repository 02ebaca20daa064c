package node

import (
	"context"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// stalledAfter is how long nothing must have arrived for an unfinished release
// before the node asks for the rest.
const stalledAfter = 2 * time.Second

// transferWatch opens a reconciliation round when a release stops arriving before
// it is whole. That happens when the sender builds on objects that this node has
// lost, and the next routine round may be many minutes away.
type transferWatch struct {
	sets  *sets.Registry
	links Links
	// asked has the release of each set that a round was last opened for. One round
	// is enough, since reconciliation follows up until the two sides agree.
	asked map[release.Name]release.ID
}

func newTransferWatch(registry *sets.Registry, links Links) *transferWatch {
	return &transferWatch{sets: registry, links: links, asked: map[release.Name]release.ID{}}
}

func (w *transferWatch) run(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	feeds := newFeedWatch(w.sets, w.links)
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			w.check()
			feeds.check()
		}
	}
}

func (w *transferWatch) check() {
	for _, set := range w.sets.All() {
		if set.TakeFetchRequest() {
			delete(w.asked, set.Name)
		}
		id, from, isStalled := set.History.Stalled(stalledAfter)
		if !isStalled || w.asked[set.Name] == id {
			continue
		}
		w.asked[set.Name] = id
		if link := w.links.Find(from); link != nil && link.transport != neighbour.ByHand {
			link.RequestRound()
		}
	}
}
