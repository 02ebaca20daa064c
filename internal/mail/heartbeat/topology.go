package heartbeat

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// topology is the graph of nodes and links that the reports of one moment
// describe. It says where each area is meant to go.
type topology struct {
	reports   []*Report // this node's first
	byAddress map[pkt.Address]*Report
	index     map[*Report]int // in reports

	// These caches are filled on first use.
	edges       map[*Report][]edge
	reached     map[flow][]bool // by index
	independent map[flow][]*Report
}

// edge leads from one node to another.
type edge struct {
	to     int // the index of the other node
	link   *Link
	direct bool // no other tosser lies between them
}

// flow is an area as it spreads from a node. With no tag, no filter stops it.
type flow struct {
	from *Report
	tag  string
}

func newTopology(own *Report, others []*Report) *topology {
	t := &topology{
		reports:     append([]*Report{own}, others...),
		byAddress:   map[pkt.Address]*Report{},
		index:       map[*Report]int{},
		edges:       map[*Report][]edge{},
		reached:     map[flow][]bool{},
		independent: map[flow][]*Report{},
	}
	// An address that several nodes claim goes to the one whose main address it
	// is, or else to the first.
	for _, report := range slices.Backward(t.reports) {
		for _, aka := range report.Addresses {
			t.byAddress[aka] = report
		}
	}
	for i, report := range t.reports {
		t.byAddress[report.address()] = report
		t.index[report] = i
	}
	return t
}

func (t *topology) own() *Report { return t.reports[0] }

func (t *topology) edgesFrom(from *Report) []edge {
	if edges, cached := t.edges[from]; cached {
		return edges
	}
	var edges []edge
	for i, link := range from.Links {
		for _, peer := range link.Peers {
			if next := t.byAddress[peer.Address]; next != nil {
				edges = append(edges, edge{to: t.index[next], link: &from.Links[i], direct: peer.Address == link.Address})
			}
		}
	}
	t.edges[from] = edges
	return edges
}

// carries reports whether an area is meant to cross an edge. What a neighbour
// sends is meant to arrive even if the node refuses it, which is then a fault.
// Behind another tosser, the node's own areas decide what it subscribes to.
func (t *topology) carries(e edge, tag string) bool {
	if hasTag(e.link.Withholds, tag) {
		return false
	}
	return e.direct || !t.reports[e.to].declines(tag)
}

// reaches reports whether a flow is meant to come to a node.
func (t *topology) reaches(f flow, node *Report) bool {
	if node == f.from {
		return true
	}
	if t.reached[f] == nil {
		t.reached[f] = t.walk(f.from, func(e edge) bool { return t.carries(e, f.tag) })
	}
	i, listed := t.index[node]
	return listed && t.reached[f][i]
}

// walk marks the nodes that can be reached from one by the edges that pass.
func (t *topology) walk(from *Report, passes func(edge) bool) []bool {
	reached := make([]bool, len(t.reports))
	for queue := []*Report{from}; len(queue) > 0; queue = queue[1:] {
		for _, e := range t.edgesFrom(queue[0]) {
			if !reached[e.to] && passes(e) {
				reached[e.to] = true
				queue = append(queue, t.reports[e.to])
			}
		}
	}
	return reached
}

// isCutOff reports whether the links, as they are configured now, keep a
// publisher's area from a node. If no path between the two is known, only the
// node's own config can.
func (t *topology) isCutOff(publisher, node *Report, tag string) bool {
	if !t.reaches(flow{from: publisher}, node) {
		return node.declines(tag)
	}
	return !t.reaches(flow{from: publisher, tag: tag}, node)
}

// isExempt reports whether a node need not have a publisher's area. A node that
// is meant to mirror the area must have it whatever the links in between carry,
// unless its own links are narrowed to leave it out.
func (t *topology) isExempt(publisher, node *Report, tag string) bool {
	if !t.isCutOff(publisher, node, tag) {
		return false
	}
	isListed := publisher.area(tag).lists(node)
	if isListed && !takesPartOf(publisher, node, tag) {
		return false
	}
	isMirror := isListed || node.mirrors(tag)
	return !isMirror || !t.wouldAccept(publisher, node, tag)
}

// takesPartOf reports whether an area belongs to a network of which a node
// accepts any of the publisher's areas. A set has no parts.
func takesPartOf(publisher, node *Report, tag string) bool {
	network := networkOf(tag)
	isTaken := func(a Area) bool { return networkOf(a.Tag) == network && !node.declines(a.Tag) }
	return network != "" && slices.ContainsFunc(publisher.Areas, isTaken)
}

// networkOf returns the network of an area of records, timed or not, or else "".
func networkOf(tag string) string {
	a, err := change.ParseArea(tag)
	if _, isSet := a.Set(); isSet || err != nil {
		return ""
	}
	if records, isTimed := a.Untimed(); isTimed {
		a = records
	}
	network, _ := a.Parts()
	return network
}

// wouldAccept reports whether a node accepts an area from a link that leads
// towards a publisher.
func (t *topology) wouldAccept(publisher, node *Report, tag string) bool {
	if node.declines(tag) {
		return false
	}
	refuses := func(l Link) bool { return hasTag(l.Refuses, tag) }
	if !slices.ContainsFunc(node.Links, refuses) {
		return true
	}
	upstream := t.walk(publisher, func(e edge) bool { return t.reports[e.to] != node })
	return slices.ContainsFunc(t.edgesFrom(node), func(e edge) bool {
		isUpstream := upstream[e.to] || t.reports[e.to] == publisher
		return isUpstream && !refuses(*e.link)
	})
}

// matches reports whether a node has in an area what a publisher has. If the
// node is also fed by an independent publisher, their digests cannot be equal.
// It then needs the newest changes, and the rest is left to reconciliation.
func (t *topology) matches(publisher, node *Report, tag string) bool {
	got := node.area(tag)
	want := publisher.area(tag)
	if got.Count == want.Count && got.Sum == want.Sum {
		return !got.showsEarlier(want)
	}
	if !seemsToInclude(node, publisher, tag) {
		return false
	}
	feedsNode := func(other *Report) bool { return !t.isCutOff(other, node, tag) }
	return slices.ContainsFunc(t.independentPublishers(flow{from: publisher, tag: tag}), feedsNode)
}

// independentPublishers returns the other publishers of a flow's area whose
// changes do not come to the flow's own. It stops at a limit, which is safe:
// leaving some out can only make a node seem behind.
func (t *topology) independentPublishers(f flow) []*Report {
	const limit = 16
	if others, cached := t.independent[f]; cached {
		return others
	}
	var others []*Report
	for _, report := range t.reports {
		if len(others) < limit && hasTag(report.published, f.tag) && t.isCutOff(report, f.from, f.tag) {
			others = append(others, report)
		}
	}
	t.independent[f] = others
	return others
}
