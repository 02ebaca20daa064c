package node

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/route"
)

// setTakers is what the nodes at or behind a link have said of sets.
type setTakers struct {
	areas    []route.Areas
	heard    bool          // from the link itself, over a mailer
	outdated chan struct{} // closed when they write again
}

// recallTakers reads what the link's peers have last said that they take.
func (n *Node) recallTakers(link *Link) error {
	return n.Store.View(func(tx *store.Tx) error {
		takers := setTakers{outdated: make(chan struct{})}
		for _, f := range link.Reconciler.PeerStatuses(tx) {
			takers.heard = takers.heard || f.Peer == link.Address && !f.Heard.IsZero() && !n.Config.IsCarriedByHand(link.Link)
			if f.Advertisement == nil {
				continue
			}
			if areas, err := route.ParseAreas(f.Advertisement.Takes); err == nil {
				takers.areas = append(takers.areas, areas)
			}
		}
		if old := link.takers.Swap(&takers); old != nil {
			close(old.outdated)
		}
		return nil
	})
}

// TakesSet reports whether a set's area may be sent to the link without fear that
// it is set aside there. The link's own word counts for more than our config.
func (l *Link) TakesSet(a change.Area) bool { return l.takers.Load().take(l, a) }

func (takers *setTakers) take(l *Link, a change.Area) bool {
	return slices.ContainsFunc(takers.areas, func(areas route.Areas) bool { return areas.Match(a.String()) }) || !takers.heard && l.Names(a)
}

// updateTakers is recallTakers on a running node. The link's cursor has passed
// what it was not known to take, so a round is to bring that now.
func (n *Node) updateTakers(link *Link) error {
	before := link.takers.Load()
	if err := n.recallTakers(link); err != nil {
		return err
	}
	held, err := n.Store.Areas()
	if slices.ContainsFunc(held, func(a change.Area) bool {
		return a.IsOptional() && link.Sends(a) && link.TakesSet(a) && !before.take(link, a)
	}) {
		link.Reconciler.Schedule(0)
	}
	return err
}
