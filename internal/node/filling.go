package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A store that is new, or stale after a wipe or a restore, is filling until the
// node has evidence that it has caught up. This file weighs that evidence.

const (
	// lull is how long a link that cannot be asked must have been quiet for its
	// delivery to count as whole.
	lull = 3 * time.Second
	// stalemate is how long a stale publisher lets neighbours that are filling too
	// look elsewhere. In a ring of them, nothing else would end the wait.
	stalemate = 10 * time.Minute
)

// ReadSources does for a command what a daemon would have done meanwhile.
func (n *Node) ReadSources(ctx context.Context) (err error) {
	before, err := n.Store.Head()
	for _, s := range n.Sources {
		err = errors.Join(err, s.Read(ctx))
	}
	if after, _ := n.Store.Head(); after != before && n.since.IsZero() {
		err = errors.Join(err, n.settleMirrors(ctx))
	}
	return err
}

// ReviewBootstrap ends the filling if the node has caught up. A command has done
// all that it is going to, so nothing more is waited for.
func (n *Node) ReviewBootstrap() error { return n.reviewStanding(true) }

func (n *Node) reviewStanding(byCommand bool) error {
	if !n.Store.IsBootstrapping() {
		return nil
	}
	if done, err := store.Read(n.Store, func(tx *store.Tx) bool { return n.hasCaughtUp(tx, byCommand) }); err != nil || !done {
		return err
	}
	return n.endFilling()
}

// TrustStore ends the filling, whatever the evidence.
func (n *Node) TrustStore() error {
	for _, m := range n.Mirrors {
		_ = m.CheckGeneration() // now, or what it knows would make the store stale again
	}
	return n.endFilling()
}

func (n *Node) endFilling() error {
	var wasFilling bool
	err := n.Store.Update(func(tx *store.Tx) error {
		if wasFilling = tx.Generation().Bootstrapping; wasFilling {
			tx.MarkCaughtUp()
		}
		return nil
	})
	if wasFilling && err == nil {
		n.Log.Info("caught up")
	}
	for _, link := range n.Links {
		link.worker.wake() // to tell a neighbour that is filling too
	}
	return err
}

func (n *Node) hasCaughtUp(tx *store.Tx, byCommand bool) bool {
	standing := tx.Generation()
	for _, s := range n.Sources {
		if !s.IsRead(tx) && (standing.Stale || !byCommand || s.IsRunning()) {
			return false
		}
	}
	suppliers, publishes := n.suppliers(), len(intake.Published(tx)) > 0
	switch {
	case len(suppliers) == 0:
		// There is nobody to ask. With no source either, the operator's next change ends it.
		return !standing.Stale || len(n.Sources) > 0 || tx.Log.Head() > standing.Mark
	case publishes && !standing.Stale:
		return true
	}
	allNarrowed := !slices.ContainsFunc(suppliers, func(l *Link) bool { return !l.IsNarrowed() })
	if slices.ContainsFunc(suppliers, func(l *Link) bool {
		return (allNarrowed || !l.IsNarrowed()) && (n.hasDelivered(tx, l, byCommand) || l.vouches(tx))
	}) {
		return true
	}
	// Nodes that are all filling have only each other, or a publisher's word.
	decides := (publishes || len(n.Sources) > 0) && (!standing.Stale || n.now().Sub(n.started) > stalemate)
	return !slices.ContainsFunc(suppliers, func(l *Link) bool { return !l.isDrained(tx, decides) })
}

// suppliers returns the links that changes may come in by.
func (n *Node) suppliers() []*Link {
	return slices.DeleteFunc(slices.Clone(n.Links), (*Link).AcceptsNothing)
}

// findings returns one for each peer, each with a Standing.
func (l *Link) findings(tx *store.Tx) []reconcile.PeerStatus {
	findings := l.Reconciler.PeerStatuses(tx)[:len(l.Peers)]
	for i := range findings {
		if findings[i].Advertisement == nil {
			findings[i].Advertisement = &reconcile.Advertisement{Bootstrapping: tx.Log.Head() == 0} // it cannot say, and may be as empty
		}
	}
	return findings
}

// vouches reports whether this node has all of a peer that has caught up itself.
func (l *Link) vouches(tx *store.Tx) bool {
	return slices.ContainsFunc(l.findings(tx), func(f reconcile.PeerStatus) bool {
		return f.Matched && !f.Advertisement.Bootstrapping && !f.Advertisement.Mute
	})
}

// isDrained reports whether this node has all that the link's peers have and,
// unless asIs, all that they might still get elsewhere.
func (l *Link) isDrained(tx *store.Tx, asIs bool) bool {
	return len(l.Peers) > 0 && !slices.ContainsFunc(l.findings(tx), func(f reconcile.PeerStatus) bool {
		return !f.Matched || f.Advertisement.Bootstrapping && !f.Advertisement.Alone && !asIs
	})
}

func (n *Node) noteDelivery(from pkt.Address, results []intake.Result) {
	link := n.Link(from)
	link.tossed.Store(new(n.now()))
	if slices.ContainsFunc(results, func(r intake.Result) bool {
		return record.PhaseOf(r.Version.Name) == record.Certificates && !r.IsRejected()
	}) {
		link.keyed.Store(true)
	}
}

// hasDelivered reports whether a link that cannot be asked has sent its mail.
// The latest changes alone do not fill a stale store. What tells "pack --all"
// from those is that it starts with the certificates.
func (n *Node) hasDelivered(tx *store.Tx, link *Link, byCommand bool) bool {
	tossed := link.tossed.Load()
	if tossed == nil || tx.Log.Head() == 0 || len(link.Peers) > 0 && !n.Config.IsCarriedByHand(link.Link) {
		return false
	}
	waiting, _ := intake.CountUnverified(tx)
	partial := tx.Generation().Stale && !link.keyed.Load() && (waiting > 0 ||
		slices.ContainsFunc(tx.Index.Areas(), func(a change.Area) bool { return tx.Rules().HoldsKeys(a) && link.Accepts(a) }))
	// Where reports come with the mail, they tell better.
	if heard, reached := n.Heartbeats.HasReached(tx, link.Address); heard {
		return reached
	}
	return !partial && (byCommand || n.now().Sub(*tossed) >= lull)
}

func (n *Node) standingToward(tx *store.Tx, link *Link) reconcile.Advertisement {
	filling := tx.Generation().Bootstrapping
	alone := filling && len(link.Peers) <= 1 &&
		!slices.ContainsFunc(n.Sources, func(s *source.Source) bool { return !s.IsRead(tx) }) &&
		!slices.ContainsFunc(n.suppliers(), func(l *Link) bool { return l != link && !l.isDrained(tx, false) })
	return reconcile.Advertisement{Bootstrapping: filling, Alone: alone, Mute: link.SendsNothing()}
}
