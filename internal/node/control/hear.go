package control

import (
	"context"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node"
)

// Hearing is the outcome of asking a node's neighbours what they hold of a set.
type Hearing struct {
	// Unanswered is true if they may hold a release that the node does not know of.
	Unanswered bool `json:"unanswered,omitempty"`
}

func (h *setHandlers) hear(ctx context.Context, request setRequest[none]) (Hearing, error) {
	var hearing Hearing
	err := h.waitWithNode(ctx, node.HearingTime, func(ctx context.Context, n *node.Node) error {
		if len(n.Links) == 0 || !mayLackReleases(n, request.Set) {
			return nil
		}
		carriers := n.Links.Carriers(request.Set)
		if len(carriers) > 0 {
			h.host.Connect()
		}
		before := latestRelease(n, request.Set)
		isHeard := carriers.Hear(ctx)
		// The text of a large release arrives long before the round that fetches its
		// objects ends.
		hearing.Unanswered = !isHeard && latestRelease(n, request.Set) == before
		return nil
	})
	return hearing, err
}

// latestRelease returns the latest release of a set that the node knows of, or zero.
func latestRelease(n *node.Node, name release.Name) release.ID {
	if set := n.Sets.Find(name); set != nil {
		if releases := set.Status().Releases; len(releases) > 0 {
			return releases[0].ID
		}
	}
	return release.ID{}
}

// mayLackReleases reports whether the node carries a set, and has a new or restored state.
func mayLackReleases(n *node.Node, name release.Name) bool {
	if n.Sets.For(name) == nil {
		return false
	}
	return latestRelease(n, name) == release.ID{} || n.Store.IsBootstrapping()
}

// HearNeighbours gives a node whose state is new or restored a few seconds to learn
// what its neighbours hold of a set. On any other node it returns at once.
func (c *Client) HearNeighbours(name release.Name) (Hearing, error) {
	hearing, err := routeHear.call(c, setRequest[none]{Set: name})
	if errors.Is(err, ErrUnsupported) {
		return Hearing{}, nil // The daemon is older than this command.
	}
	return hearing, err
}
