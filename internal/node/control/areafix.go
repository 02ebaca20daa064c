package control

import (
	"context"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// HubRequest is what to ask a hub's robot: the commands or, with none, for the
// node's areas.
type HubRequest struct {
	Link     pkt.Address
	Commands []string
	Rescan   areafix.Rescan
}

// AskHub leaves a request in the outbound.
func (s *Session) AskHub(request HubRequest, _ *none) error {
	return s.with(func(ctx context.Context, n *node.Node) error {
		link, err := linkOf(n, request.Link)
		if err == nil && len(request.Commands) == 0 {
			request.Commands, err = n.Subscription(link, request.Rescan)
		}
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second) // a reload waits meanwhile
		defer cancel()
		return n.AskHub(ctx, link, request.Commands)
	})
}

// AskHub returns once the request is on disk.
func (c *Client) AskHub(request HubRequest) error {
	_, err := call[none](c, "AskHub", request)
	return err
}

// AwaitHub works the links, unless there is nothing to wait for.
func (s *Session) AwaitHub(request RemoteRequest, dialogue *areafix.Exchange) error {
	// A long answer comes in several messages, and a rescan behind it.
	const stragglers = time.Second
	return s.patiently(request.Timeout, func(ctx context.Context, n *node.Node) error {
		link, err := linkOf(n, request.Address)
		if err != nil {
			return err
		}
		client := n.AreaFix(link)
		if *dialogue, err = client.LastExchange(); err != nil || dialogue.Asked.IsZero() || len(dialogue.Answers) > 0 || request.Timeout <= 0 {
			return err
		}
		s.host.Connect()
		if _, err = client.Await(ctx); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(stragglers):
		}
		*dialogue, err = client.LastExchange()
		return err
	})
}

// AwaitHub returns the last request to a hub, once it is answered or the time is up.
func (c *Client) AwaitHub(link pkt.Address, timeout time.Duration) (areafix.Exchange, error) {
	return call[areafix.Exchange](c, "AwaitHub", RemoteRequest{link, timeout})
}
