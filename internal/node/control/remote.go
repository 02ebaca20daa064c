package control

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/mail/trace"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Receipt is one node's answer to Await.
type Receipt struct {
	Node      pkt.Address `json:"node"`
	Confirmed bool        `json:"confirmed"`
	Refused   bool        `json:"refused,omitempty"` // it has answered that it will not serve them
	Error     string      `json:"error,omitempty"`
}

// Await asks for receipts for what the session has published.
func (s *Session) Await(timeout time.Duration, receipts *[]Receipt) error {
	s.host.Connect()
	return s.patiently(timeout, func(ctx context.Context, n *node.Node) error {
		err := n.Store.View(func(tx *store.Tx) error {
			for i := range s.published {
				s.published[i].NoteRestoration(tx)
			}
			return nil
		})
		if err != nil {
			return err
		}
		asks := map[pkt.Address][]receipt.Target{}
		type flow struct {
			to   pkt.Address
			area change.Area
		}
		excused := map[flow]bool{}
		for _, wanted := range s.published {
			for _, mirror := range n.Config.MirrorsOf(wanted.Name.Area()) {
				route := flow{mirror, wanted.Name.Area()}
				if _, known := excused[route]; !known {
					excused[route] = n.Heartbeats.IsExempt(mirror, route.area)
				}
				if !excused[route] {
					asks[mirror] = append(asks[mirror], wanted)
				}
			}
		}
		*receipts = make([]Receipt, len(asks))
		var askers sync.WaitGroup
		for i, mirror := range slices.SortedFunc(maps.Keys(asks), pkt.Address.Compare) {
			askers.Go(func() {
				result := Receipt{Node: mirror, Confirmed: true}
				if err := n.Receipts.Await(ctx, mirror, asks[mirror]); err != nil {
					_, refused := errors.AsType[receipt.Refusal](err)
					result = Receipt{Node: mirror, Refused: refused, Error: err.Error()}
				}
				(*receipts)[i] = result
			})
		}
		askers.Wait()
		return nil
	})
}

// Await waits until every mirror node serves what was published or
// withdrawn with Await set, or the time is up.
func (c *Client) Await(timeout time.Duration) ([]Receipt, error) {
	return call[[]Receipt](c, "Await", timeout)
}

// RemoteRequest names another node and how long to wait for it.
type RemoteRequest struct {
	Address pkt.Address
	Timeout time.Duration
}

// Trace sends a probe and collects the answers.
func (s *Session) Trace(request RemoteRequest, hops *[]trace.Hop) error {
	s.host.Connect()
	return s.patiently(request.Timeout, func(ctx context.Context, n *node.Node) (err error) {
		*hops, err = n.Tracer.Trace(ctx, request.Address)
		return err
	})
}

// Trace returns the hops to an address that answered in time.
func (c *Client) Trace(to pkt.Address, timeout time.Duration) ([]trace.Hop, error) {
	return call[[]trace.Hop](c, "Trace", RemoteRequest{to, timeout})
}
