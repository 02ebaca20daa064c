package control

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Comparison is how reconciling with one link went.
type Comparison struct {
	Link pkt.Address `json:"link"`
	// Queued is set if the digest was left to travel with the link's mail.
	Queued bool `json:"queued"`
	reconcile.Result
}

// Reconcile compares with one link or, given the zero address, with all.
func (s *Session) Reconcile(request RemoteRequest, comparisons *[]Comparison) error {
	return s.patiently(request.Timeout, func(ctx context.Context, n *node.Node) error {
		var links []*node.Link
		for _, link := range n.Links {
			if len(link.Peers) > 0 && (request.Address.IsZero() || request.Address == link.Address) {
				links = append(links, link)
			}
		}
		if len(links) == 0 {
			return errors.New("there is no link to reconcile with; see reconcile and reconcile_with in [[link]]")
		}
		*comparisons = make([]Comparison, len(links))
		errs := make([]error, len(links))
		var rounds sync.WaitGroup
		for i, link := range links {
			c := &(*comparisons)[i]
			if *c = (Comparison{Link: link.Address, Queued: request.Timeout == 0 || n.Config.IsCarriedByHand(link.Link)}); c.Queued {
				errs[i] = link.Reconciler.Open()
				continue
			}
			s.host.Connect()
			rounds.Go(func() { c.Result, errs[i] = link.Reconciler.ForceRounds(ctx) })
		}
		rounds.Wait()
		return errors.Join(errs...)
	})
}

// Reconcile runs rounds until each link agrees, cannot, or the time is up.
func (c *Client) Reconcile(link pkt.Address, timeout time.Duration) ([]Comparison, error) {
	return call[[]Comparison](c, "Reconcile", RemoteRequest{link, timeout})
}
