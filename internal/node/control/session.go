package control

import (
	"context"
	"encoding/json"
	"io"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Session is the node's side of one command. Its exported methods are the
// calls, and a client makes one at a time, but for those that take a set's objects.
type Session struct {
	host    Host
	failure error // why there is no host
	ctx     context.Context

	scratch   *scratch         // takes the tosses of a dry run
	upload    upload           // for the next Toss
	published []receipt.Target // for Await
	handed    []spool.Item     // by the last Pack
	backup    *io.PipeReader   // of the Backup in progress
	objects   objectReader
	check     *mirror.Check // of the Verify in progress
}

func (s *Session) close() {
	s.upload.discard()
	if s.scratch != nil {
		s.scratch.close()
	}
	if s.backup != nil {
		_ = s.backup.Close()
	}
	if s.check != nil {
		s.check.Close()
	}
}

// with runs one call, which a reload waits for. Its context ends if the client
// goes away or the daemon stops.
func (s *Session) with(do func(context.Context, *node.Node) error) error {
	n, _, release := s.host.Use()
	defer release()
	return do(s.ctx, n)
}

// patiently runs a call that waits for other nodes. That may take too long for
// a reload to wait, so it is broken off and made again on the new node.
func (s *Session) patiently(timeout time.Duration, do func(context.Context, *node.Node) error) error {
	limited, cancel := context.WithTimeout(s.ctx, timeout)
	defer cancel()
	attempt := func() (brokenOff bool, err error) {
		n, running, release := s.host.Use()
		defer release()
		ctx, cancel := context.WithCancel(limited)
		defer cancel()
		defer context.AfterFunc(running, cancel)()
		err = do(ctx, n)
		return running.Err() != nil, err
	}
	for {
		if brokenOff, err := attempt(); !brokenOff || limited.Err() != nil {
			return err
		}
	}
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

// ReadSources is node.ReadSources.
func (s *Session) ReadSources(none, *none) error {
	return s.with(func(ctx context.Context, n *node.Node) error { return n.ReadSources(ctx) })
}

// ReadSources takes in what has changed in the sources while no daemon ran.
func (c *Client) ReadSources() error {
	_, err := call[none](c, "ReadSources", none(false))
	return err
}

// Settle is node.Settle.
func (s *Session) Settle(none, *none) error {
	return s.with(func(ctx context.Context, n *node.Node) error { return n.RunOnce(ctx) })
}

// Settle returns once the mirrors reflect all that the node holds. An error
// loses nothing: the mirror or link that it names catches up later.
func (c *Client) Settle() error {
	_, err := call[none](c, "Settle", none(false))
	return err
}
