package control

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/mail/trace"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// peerRequest names another node, and says how long to wait for it.
type peerRequest struct {
	Address pkt.Address
	Timeout time.Duration
}

func (h *peerHandlers) trace(ctx context.Context, request peerRequest) (hops []trace.Hop, err error) {
	h.host.Connect()
	err = h.waitWithNode(ctx, request.Timeout, func(ctx context.Context, n *node.Node) (err error) {
		hops, err = n.Tracer.Trace(ctx, request.Address)
		return err
	})
	return hops, err
}

// Trace sends a probe to an address, and returns the hops that answered in time.
func (c *Client) Trace(to pkt.Address, timeout time.Duration) ([]trace.Hop, error) {
	return routeTrace.call(c, peerRequest{Address: to, Timeout: timeout})
}

type forgetRequest struct {
	Address pkt.Address
}

func (h *peerHandlers) forget(_ context.Context, request forgetRequest) (rekeyed bool, err error) {
	n, release := h.useNode()
	defer release()
	return n.Heartbeats.Forget(request.Address)
}

// Forget retires a node. If the node has a new key, Forget accepts that key
// instead, and returns true.
func (c *Client) Forget(address pkt.Address) (rekeyed bool, err error) {
	return routeForget.call(c, forgetRequest{address})
}

// Comparison is the outcome of reconciling with one link.
type Comparison struct {
	Link pkt.Address `json:"link"`
	// Queued is set if the digest was left to travel with the link's mail.
	Queued bool `json:"queued"`
	reconcile.Result
}

func (h *peerHandlers) reconcile(ctx context.Context, request peerRequest) (comparisons []Comparison, err error) {
	err = h.waitWithNode(ctx, request.Timeout, func(ctx context.Context, n *node.Node) error {
		links := linksToReconcile(n, request.Address)
		if len(links) == 0 {
			return errors.New("there is no link to reconcile with; see reconcile and reconcile_with in [[link]]")
		}
		comparisons = make([]Comparison, len(links))
		errs := make([]error, len(links))
		var rounds sync.WaitGroup
		for i, link := range links {
			c := &comparisons[i]
			c.Link = link.Address
			c.Queued = request.Timeout == 0 || n.Config.IsCarriedByHand(link.Link)
			if c.Queued {
				errs[i] = link.Reconciler.Open()
				continue
			}
			h.host.Connect()
			rounds.Go(func() { c.Result, errs[i] = link.Reconciler.ForceRounds(ctx) })
		}
		rounds.Wait()
		return errors.Join(errs...)
	})
	return comparisons, err
}

func linksToReconcile(n *node.Node, address pkt.Address) (links []*node.Link) {
	for _, link := range n.Links {
		selected := address.IsZero() || address == link.Address
		if selected && len(link.Peers) > 0 {
			links = append(links, link)
		}
	}
	return links
}

// Reconcile compares the node with one link or, given the zero address, with all.
// It runs rounds until each link agrees or cannot, or the time is up.
func (c *Client) Reconcile(link pkt.Address, timeout time.Duration) ([]Comparison, error) {
	return routeReconcile.call(c, peerRequest{Address: link, Timeout: timeout})
}
