// Package netmap lays out a network for drawing: which nodes are linked, going
// by their reports, and where each box, edge and zone lies.
// Units are CSS pixels.
package netmap

import (
	"cmp"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A report can claim any links, so only so many are drawn.
const maxRelays, maxLinks = 100, 4000

// State is how a link is drawn.
type State string

// The states of a link.
const (
	Unheard   State = "unheard" // neither end has reported lately
	Idle      State = "idle"
	ByHand    State = "by-hand"
	Connected State = "connected"
	Down      State = "down"
)

// precedence decides when the two ends of a link disagree: the greater wins.
var precedence = map[State]int{Unheard: 0, Idle: 1, ByHand: 2, Connected: 3, Down: 4}

// Vertex is a node, or else a relay: a link that is not known to be fnsrelay.
// A relay has only an address and a name.
type Vertex struct {
	status.Node
	Zones []uint16 // ascending; a gate has several

	neighbours []*Vertex
	parent     *Vertex // the next on a shortest way to the top of the map
	depth      int     // 1 at the top
}

// IsRelay reports whether there is no verdict on the vertex.
func (v *Vertex) IsRelay() bool { return v.Verdict == "" }

// IsGate reports whether the vertex has addresses in several zones.
func (v *Vertex) IsGate() bool { return len(v.Zones) > 1 }

// link joins two vertices; the upper is no deeper than the lower.
type link struct {
	upper *Vertex
	lower *Vertex
	state State
}

// Graph is the vertices and their links.
type Graph struct {
	Vertices []*Vertex

	byAddress map[pkt.Address]*Vertex
	links     []*link
	byEnds    map[[2]*Vertex]*link
	root      *branch
}

// New finds the network that some nodes describe.
func New(nodes []status.Node) *Graph {
	g := &Graph{byAddress: map[pkt.Address]*Vertex{}, byEnds: map[[2]*Vertex]*link{}}
	for _, n := range nodes {
		g.add(n)
	}
	for _, v := range g.Vertices[:len(nodes)] {
		if v.Report != nil {
			g.addLinks(v, len(nodes)+maxRelays)
		}
	}
	roots := g.spanningTrees()
	g.root = newBranch(noZone, nil, roots)
	return g
}

// Find returns the vertex that has an address, or nil.
func (g *Graph) Find(address pkt.Address) *Vertex { return g.byAddress[address] }

func (g *Graph) add(n status.Node) *Vertex {
	v := &Vertex{Node: n, Zones: []uint16{n.Address.Zone}}
	g.Vertices = append(g.Vertices, v)
	g.byAddress[n.Address] = v
	if n.Report != nil {
		for _, aka := range n.Report.Addresses {
			g.byAddress[aka] = cmp.Or(g.byAddress[aka], v)
			v.Zones = append(v.Zones, aka.Zone)
		}
	}
	slices.Sort(v.Zones)
	v.Zones = slices.Compact(v.Zones)
	return v
}

func (g *Graph) addLinks(from *Vertex, maxVertices int) {
	for _, l := range from.Report.Links {
		to := g.byAddress[l.Address]
		if to == nil && len(g.Vertices) < maxVertices {
			to = g.add(status.Node{Address: l.Address, Name: l.Name})
		}
		g.join(from, to, stateOf(from, to, l))
		for _, peer := range l.Peers {
			if behind := g.byAddress[peer.Address]; behind != from {
				g.join(to, behind, Unheard)
			}
		}
	}
}

// stateOf returns the state of a link by the report of one end. The other end may be nil.
func stateOf(from, to *Vertex, l heartbeat.Link) State {
	state := State(l.State)
	switch {
	case l.ByHand:
		return ByHand
	case from.Verdict == heartbeat.Unknown && !from.Self:
		return Unheard
	case state == Connected && to != nil && to.Self:
		return Idle // this node's own report is newer, and says so if it is connected
	case state == Connected || state == Down:
		return state
	case to != nil && to.HasFallenSilent():
		return Down
	}
	return Idle
}

// join links two vertices, either of which may be nil, or updates their link.
func (g *Graph) join(a, b *Vertex, state State) {
	if l := cmp.Or(g.byEnds[[2]*Vertex{a, b}], g.byEnds[[2]*Vertex{b, a}]); l != nil {
		if precedence[state] > precedence[l.state] {
			l.state = state
		}
		return
	}
	if a == nil || b == nil || a == b || len(g.links) >= maxLinks {
		return
	}
	l := &link{upper: a, lower: b, state: state}
	g.links = append(g.links, l)
	g.byEnds[[2]*Vertex{a, b}] = l
	a.neighbours = append(a.neighbours, b)
	b.neighbours = append(b.neighbours, a)
}

// spanningTrees gives each vertex its parent and depth, and returns the roots.
// It starts from a publisher, so that every node draws the same map.
func (g *Graph) spanningTrees() []*Vertex {
	slices.SortFunc(g.Vertices, byAddress)
	publishers := slices.DeleteFunc(slices.Clone(g.Vertices), func(v *Vertex) bool { return !v.Publisher })
	var roots []*Vertex
	for _, v := range slices.Concat(publishers, g.Vertices) {
		if v.depth == 0 {
			roots = append(roots, v)
			spanFrom(v)
		}
	}
	for _, l := range g.links {
		if l.upper.depth > l.lower.depth {
			*l = link{upper: l.lower, lower: l.upper, state: l.state}
		}
	}
	return roots
}

// spanFrom searches breadth first from a root.
func spanFrom(root *Vertex) {
	root.depth = 1
	for queue := []*Vertex{root}; len(queue) > 0; queue = queue[1:] {
		parent := queue[0]
		slices.SortFunc(parent.neighbours, byAddress)
		for _, next := range parent.neighbours {
			if next.depth == 0 {
				next.parent = parent
				next.depth = parent.depth + 1
				queue = append(queue, next)
			}
		}
	}
}

func byAddress(a, b *Vertex) int { return a.Address.Compare(b.Address) }
