package control

import (
	"context"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node"
)

func (s *session) hear(ctx context.Context, request setRequest[none]) (none, error) {
	err := s.waitWithNode(ctx, node.HearingTime, func(ctx context.Context, n *node.Node) error {
		carriers := n.Links.Carriers(request.Set)
		if len(carriers) > 0 && mayLackReleases(n, request.Set) {
			s.host.Connect()
			carriers.Hear(ctx)
		}
		return nil
	})
	return none{}, err
}

// mayLackReleases reports whether the node carries a set, and has a new or restored state.
func mayLackReleases(n *node.Node, name release.Name) bool {
	if n.Sets.For(name) == nil {
		return false
	}
	set := n.Sets.Find(name)
	return set == nil || len(set.Status().Releases) == 0 || n.Store.IsBootstrapping()
}

// HearNeighbours gives a node whose state is new or restored a few seconds to learn
// what its neighbours hold of a set. On any other node it returns at once.
func (c *Client) HearNeighbours(name release.Name) error {
	_, err := routeHear.call(c, setRequest[none]{Set: name})
	if errors.Is(err, ErrUnsupported) {
		return nil // The daemon is older than this command.
	}
	return err
}
