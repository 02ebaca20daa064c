package powercut

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// peerCalls has the peer deliver its mail over loopback. What the subject
// acknowledges leaves the peer's outbound for good.
func peerCalls(r *runner) error {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	caller := newMailer(r.peer, subjectAddress, listener.Addr().String())
	answerer := newMailer(r.subject, peerAddress, "")

	ctx, hangUp := context.WithTimeout(context.Background(), 2*time.Minute)
	var mailers sync.WaitGroup
	defer mailers.Wait()
	defer hangUp()
	mailers.Go(func() { _ = answerer.Run(ctx, listener) })
	mailers.Go(func() { _ = caller.Run(ctx, nil) })
	for poll := time.Tick(time.Millisecond); len(must(r.peer.Outbound.Pending(subjectAddress))) > 0; <-poll {
		if failure := caller.Status(subjectAddress).LastError; failure != "" {
			return errors.New(failure)
		}
		check(ctx.Err())
	}
	return nil
}

func newMailer(n *node.Node, other pkt.Address, host string) *binkp.Mailer {
	return binkp.New(binkp.Config{
		Addresses: n.Config.Addresses,
		Outbound:  n.Outbound,
		Log:       slog.New(slog.DiscardHandler),
		Links: []binkp.Link{{
			Address:  other,
			Local:    n.Config.Addresses[0],
			Host:     host,
			Password: "secret",
			Inbound:  n.Link(other).Inbound,
		}},
	})
}
