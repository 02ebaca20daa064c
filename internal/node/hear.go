package node

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// HearingTime is how long a publisher gives its neighbours to say what they hold.
const HearingTime = 8 * time.Second

// connectTime is how much of HearingTime may pass before a link is connected.
const connectTime = 3 * time.Second

// Carriers returns the links that a set may come from, and that can be asked for it now.
func (links Links) Carriers(set release.Name) Links {
	var carriers Links
	for _, link := range links {
		if link.canReconcileLive() && link.Accepts(change.SetArea(set)) {
			carriers = append(carriers, link)
		}
	}
	return carriers
}

// canReconcileLive reports whether the node's own mailer carries reconciliation to the link.
func (l *Link) canReconcileLive() bool {
	return l.transport == neighbour.OwnMailer && len(l.Peers) > 0
}

// Hear reconciles with each link that can be reached, until they agree or ctx
// ends. A publisher with a new or restored state thus learns which release to follow.
// It reports whether any link finished its round.
func (links Links) Hear(ctx context.Context) bool {
	var isHeard atomic.Bool
	var rounds sync.WaitGroup
	for _, link := range links {
		rounds.Go(func() {
			if !link.awaitSession(ctx) {
				return
			}
			// The release goes ahead without this link if the round fails.
			if _, err := link.Reconciler.ForceRounds(ctx); err == nil {
				isHeard.Store(true)
			}
		})
	}
	rounds.Wait()
	return isHeard.Load()
}

// awaitSession reports whether the link is connected, or is so within connectTime.
// It gives up early when a call fails.
func (l *Link) awaitSession(ctx context.Context) bool {
	const pollEvery = 20 * time.Millisecond
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	l.wakeMailer()
	for {
		session := l.mailer.Status(l.Address)
		if session.Connected || session.LastErrorAt.After(began) {
			return session.Connected
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pollEvery):
		}
	}
}
