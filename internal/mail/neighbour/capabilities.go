package neighbour

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/route"
)

// Capabilities says which optional areas, those of sets and of timed records,
// can be sent to a link without the risk that it sets them aside.
type Capabilities struct {
	// Confirmed is true if the link itself has been heard over a mailer. What it
	// advertised then counts for more than this node's config.
	Confirmed bool

	advertised []route.Areas
	configured func(change.Area) bool
}

// Capabilities returns what the peers have advertised. Until the link has
// confirmed them, they include the areas for which configured returns true.
func (n Neighbour) Capabilities(configured func(change.Area) bool) Capabilities {
	heard := !n.peer(n.Address).Heard.IsZero()
	c := Capabilities{Confirmed: heard && n.Transport != ByHand, configured: configured}
	for _, peer := range n.Peers {
		if peer.Advertisement == nil {
			continue
		}
		// Patterns that cannot be parsed advertise nothing.
		if areas, err := route.ParseAreas(peer.Advertisement.Takes); err == nil {
			c.advertised = append(c.advertised, areas)
		}
	}
	return c
}

// Takes reports whether an optional area can be sent to the link.
func (c Capabilities) Takes(a change.Area) bool {
	for _, areas := range c.advertised {
		if areas.Match(a.String()) {
			return true
		}
	}
	return !c.Confirmed && c.configured(a)
}
