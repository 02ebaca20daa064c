package control

import (
	"context"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// HubRequest is a request to a hub's AreaFix. With no commands, it subscribes to
// the node's areas.
type HubRequest struct {
	Link     pkt.Address
	Commands []string
	Rescan   areafix.Rescan
}

func (h *peerHandlers) askHub(ctx context.Context, request HubRequest) (none, error) {
	err := h.withLink(request.Link, func(_ *node.Node, link *node.Link) (err error) {
		commands := request.Commands
		if len(commands) == 0 {
			commands, err = link.AreaFix.Subscription(request.Rescan)
			if err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second) // a reload has to wait for this
		defer cancel()
		return link.AreaFix.Submit(ctx, commands)
	})
	return none{}, err
}

// AskHub returns once the request is in the outbound.
func (c *Client) AskHub(request HubRequest) error {
	_, err := routeAskHub.call(c, request)
	return err
}

// HubProgress is how far the last request to a hub has come.
type HubProgress struct {
	areafix.Exchange
	// CallError says why the last call to the hub failed, if an answer was waited for.
	CallError string `json:"call_error,omitempty"`
}

// awaitHub starts the links only if there is a response to wait for.
func (h *peerHandlers) awaitHub(ctx context.Context, request peerRequest) (last HubProgress, err error) {
	// A long response comes in several messages, and a rescan follows it.
	const gracePeriod = time.Second
	err = h.waitWithNode(ctx, request.Timeout, func(ctx context.Context, n *node.Node) error {
		link, err := linkOf(n, request.Address)
		if err != nil {
			return err
		}
		client := link.AreaFix
		last.Exchange, err = client.LastExchange()
		if err != nil {
			return err
		}
		pending := !last.Asked.IsZero() && len(last.Answers) == 0
		if !pending || request.Timeout <= 0 {
			return nil
		}
		h.host.Connect()
		if _, err := client.Await(ctx); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(gracePeriod):
		}
		last.CallError = link.AreaFix.CallError()
		last.Exchange, err = client.LastExchange()
		return err
	})
	return last, err
}

// AwaitHub returns the last request to a hub, once it is answered or the time is up.
func (c *Client) AwaitHub(link pkt.Address, timeout time.Duration) (HubProgress, error) {
	return routeAwaitHub.call(c, peerRequest{Address: link, Timeout: timeout})
}
