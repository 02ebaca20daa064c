package control

import (
	"context"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Forget is heartbeat.Roll.Forget.
func (s *Session) Forget(address pkt.Address, rekeyed *bool) error {
	return s.with(func(_ context.Context, n *node.Node) (err error) {
		*rekeyed, err = n.Heartbeats.Forget(address)
		return err
	})
}

// Forget retires a node, or accepts its new key and says so.
func (c *Client) Forget(address pkt.Address) (rekeyed bool, err error) {
	return call[bool](c, "Forget", address)
}

// SettledStatus is Status, but gives changes and reports that are on their way
// a moment to arrive, so that a script may act on "in step". It does not wait for a stream.
func (c *Client) SettledStatus() (status.Report, error) {
	const pause, patience, stream = 50 * time.Millisecond, 3 * time.Second, 700 * time.Millisecond
	began := time.Now()
	for applied := uint64(0); ; {
		report, err := c.Status()
		waited := time.Since(began)
		if err != nil || !report.Settling || waited > patience || waited > stream && report.Totals.Applied != applied {
			return report, err
		}
		applied = report.Totals.Applied
		select {
		case <-c.ctx.Done():
			return report, nil
		case <-time.After(pause):
		}
	}
}
