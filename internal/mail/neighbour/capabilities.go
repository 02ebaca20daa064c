package neighbour

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/route"
)

// Capabilities says which optional areas, those of sets and of timed records,
// can be sent to a link without the risk that it sets them aside.
type Capabilities struct {
	// Confirmed is true if the link itself has been heard over a mailer. What it
	// advertised then counts for more than this node's config.
	Confirmed bool
	// ChoosesFeed is as in the link's own Advertisement.
	ChoosesFeed bool

	seeding    []release.Name
	advertised []route.Areas
	// format1 has the areas of those peers that read no later tree format.
	format1    []route.Areas
	configured func(change.Area) bool
}

// Capabilities returns what the peers have advertised. Until the link has
// confirmed them, they include the areas for which configured returns true.
func (n Neighbour) Capabilities(configured func(change.Area) bool) Capabilities {
	heard := !n.peer(n.Address).Heard.IsZero()
	c := Capabilities{Confirmed: heard && n.Transport != ByHand, configured: configured}
	// Only a link that can answer is able to ask for what it does not find.
	if own := n.peer(n.Address).Advertisement; own != nil && c.Confirmed {
		c.seeding = own.Seeding
		c.ChoosesFeed = own.ChoosesFeed
	}
	for _, peer := range n.Peers {
		if peer.Advertisement == nil {
			continue
		}
		// Patterns that cannot be parsed advertise nothing.
		areas, err := route.ParseAreas(peer.Advertisement.Takes)
		if err != nil {
			continue
		}
		c.advertised = append(c.advertised, areas)
		if !peer.Advertisement.ReadsFormat2() {
			c.format1 = append(c.format1, areas)
		}
	}
	return c
}

// IsSeeding reports whether the link wants only the pages of a set's first release.
func (c Capabilities) IsSeeding(set release.Name) bool { return slices.Contains(c.seeding, set) }

// Takes reports whether an optional area can be sent to the link.
func (c Capabilities) Takes(a change.Area) bool {
	return anyMatches(c.advertised, a) || !c.Confirmed && c.configured(a)
}

// TakesFormat2 reports whether a set's releases in tree format 2 can be sent to the
// link. The config cannot vouch for that. All the nodes behind another tosser get
// the same echomail, so each of them that takes the set must read the format.
func (c Capabilities) TakesFormat2(a change.Area) bool {
	return anyMatches(c.advertised, a) && !anyMatches(c.format1, a)
}

func anyMatches(lists []route.Areas, a change.Area) bool {
	for _, areas := range lists {
		if areas.Match(a.String()) {
			return true
		}
	}
	return false
}

// LatestTreeFormat is the TreeFormat that this version advertises.
const LatestTreeFormat = 2

// ReadsFormat2 reports whether a node reads tree format 2. One that sends no
// advertisement does not.
func (ad *Advertisement) ReadsFormat2() bool { return ad != nil && ad.TreeFormat >= 2 }

// TakesArea reports whether the node accepts an optional area.
func (ad *Advertisement) TakesArea(a change.Area) bool {
	areas, err := route.ParseAreas(ad.Takes)
	return err == nil && areas.Match(a.String())
}
