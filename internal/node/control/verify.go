package control

import (
	"context"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
)

// VerifyRequest asks for the next step of checking one mirror.
type VerifyRequest struct {
	Mirror        int
	Repair, Prune bool
	NameAll       bool
}

// VerifyReply is the findings so far.
type VerifyReply struct {
	mirror.Findings
	Done bool
	Last bool // of the mirrors
}

// Verify checks some more of a mirror.
func (s *Session) Verify(request VerifyRequest, reply *VerifyReply) error {
	return s.with(func(ctx context.Context, n *node.Node) (err error) {
		if request.Mirror >= len(n.Mirrors) {
			return errors.New("the node has no [[mirror]] to verify")
		}
		m := n.Mirrors[request.Mirror]
		if s.check == nil {
			s.check = m.NewCheck(mirror.CheckOptions{Repair: request.Repair, Prune: request.Prune, NameAll: request.NameAll, Behind: request.Repair})
			if request.Repair {
				if err = errors.Join(m.Adopt(), n.ReviewBootstrap()); err == nil {
					err = m.CatchUp(ctx)
				}
				if errors.Is(err, mirror.ErrBlocked) {
					err = nil // the check names them
				}
			}
		}
		if err == nil {
			const filesPerStep = 4096
			reply.Done, err = s.check.Step(filesPerStep)
		}
		reply.Findings, reply.Last = s.check.Findings, request.Mirror == len(n.Mirrors)-1
		if err != nil {
			reply.Error, reply.Done = err.Error(), true
		}
		if reply.Done {
			s.check.Close()
			s.check = nil
		} else {
			reply.Files = nil // they may be a million, and come at the end
		}
		return nil
	})
}

// Verify compares every mirror directory with the store.
func (c *Client) Verify(request VerifyRequest, progress func(files int)) (all []mirror.Findings, err error) {
	for checked := 0; ; {
		request.Mirror = len(all)
		reply, err := call[VerifyReply](c, "Verify", request)
		if err != nil {
			return all, err
		}
		progress(reply.Checked - checked)
		if checked = reply.Checked; !reply.Done {
			continue
		}
		if all, checked = append(all, reply.Findings), 0; reply.Last {
			return all, nil
		}
	}
}

// TrustStore is node.TrustStore.
func (s *Session) TrustStore(none, *none) error {
	return s.with(func(_ context.Context, n *node.Node) error {
		for _, m := range n.Mirrors {
			_ = m.CheckGeneration() // so that the trust covers a loss that only a mirror knows of
		}
		return n.TrustStore()
	})
}

// TrustStore has the node take its store for the truth, caught up or not.
func (c *Client) TrustStore() error {
	_, err := call[none](c, "TrustStore", none(false))
	return err
}
