package ctl

import (
	"context"
	"encoding/json"

	"github.com/fnsrelay/fnsrelay/internal/mirror"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/receipt"
	"github.com/fnsrelay/fnsrelay/internal/status"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Session is the node's side of one command. Its exported methods are the
// calls, and a client makes one at a time.
type Session struct {
	host    Host
	failure error // why there is no host
	ctx     context.Context

	scratch   *scratch         // takes the tosses of a dry run
	published []receipt.Wanted // for Await
	handed    []spool.Item     // by the last Pack
	check     *mirror.Check    // of the Verify in progress
}

func (s *Session) close() {
	if s.scratch != nil {
		s.scratch.close()
	}
	if s.check != nil {
		s.check.Close()
	}
}

// with runs one call. Its context ends if the client or the node goes away.
func (s *Session) with(do func(context.Context, *node.Node) error) error {
	n, running, release := s.host.Use()
	defer release()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	defer context.AfterFunc(running, cancel)()
	return do(ctx, n)
}

// Hello reports whether the node could be opened.
func (s *Session) Hello(none, *none) error { return s.failure }

// Status returns the report as JSON, which unlike gob keeps empty lists.
func (s *Session) Status(_ none, encoded *[]byte) error {
	report, err := s.host.Report()
	if err == nil {
		*encoded, err = json.Marshal(report)
	}
	return err
}

// Status returns the node's report.
func (c *Client) Status() (report status.Report, err error) {
	encoded, err := call[[]byte](c, "Status", none(false))
	if err == nil {
		err = json.Unmarshal(encoded, &report)
	}
	return report, err
}

// Settle is node.Settle.
func (s *Session) Settle(none, *none) error {
	return s.with(func(ctx context.Context, n *node.Node) error { return n.Settle(ctx) })
}

// Settle returns once the mirrors reflect all that the node holds. An error
// loses nothing: the mirror or link that it names catches up later.
func (c *Client) Settle() error {
	_, err := call[none](c, "Settle", none(false))
	return err
}
