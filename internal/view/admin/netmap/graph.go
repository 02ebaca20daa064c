// Package netmap lays out a network for drawing: which nodes are linked, going
// by their reports, and where each box, wire and zone lies. Units are CSS pixels.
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

// weight decides between the two ends of a link: the greater is believed.
var weight = map[State]int{Unheard: 0, Idle: 1, ByHand: 2, Connected: 3, Down: 4}

// Station is a node, or else a relay: a link that is not known to be fnsrelay.
// A relay has only an address and a name.
type Station struct {
	status.Node
	Zones []uint16 // ascending; a gate has several

	neighbours []*Station
	parent     *Station // the next on a shortest way to the top of the map
	depth      int      // 1 at the top
}

// IsRelay reports whether there is no verdict on the station.
func (s *Station) IsRelay() bool { return s.Verdict == "" }

// IsGate reports whether the station has addresses in several zones.
func (s *Station) IsGate() bool { return len(s.Zones) > 1 }

// link joins two stations; the upper is no deeper than the lower.
type link struct {
	upper, lower *Station
	state        State
}

// Network is the stations and their links.
type Network struct {
	Stations []*Station

	byAddress map[pkt.Address]*Station
	links     []*link
	byEnds    map[[2]*Station]*link
	root      *branch
}

// New finds the network that some nodes describe.
func New(nodes []status.Node) *Network {
	w := &Network{byAddress: map[pkt.Address]*Station{}, byEnds: map[[2]*Station]*link{}}
	for _, n := range nodes {
		w.add(n)
	}
	for _, s := range w.Stations[:len(nodes)] {
		if s.Report != nil {
			w.addLinks(s, len(nodes)+maxRelays)
		}
	}
	w.root = grow(noZone, nil, w.hang())
	return w
}

// Find returns the station that has an address, or nil.
func (w *Network) Find(address pkt.Address) *Station { return w.byAddress[address] }

func (w *Network) add(n status.Node) *Station {
	s := &Station{Node: n, Zones: []uint16{n.Address.Zone}}
	w.Stations, w.byAddress[n.Address] = append(w.Stations, s), s
	if n.Report != nil {
		for _, aka := range n.Report.Addresses {
			w.byAddress[aka], s.Zones = cmp.Or(w.byAddress[aka], s), append(s.Zones, aka.Zone)
		}
	}
	slices.Sort(s.Zones)
	s.Zones = slices.Compact(s.Zones)
	return s
}

func (w *Network) addLinks(from *Station, maxStations int) {
	for _, l := range from.Report.Links {
		to := w.byAddress[l.Address]
		if to == nil && len(w.Stations) < maxStations {
			to = w.add(status.Node{Address: l.Address, Name: l.Name})
		}
		w.join(from, to, stateOf(from, l))
		for _, peer := range l.Peers {
			if behind := w.byAddress[peer.Address]; behind != from {
				w.join(to, behind, Unheard)
			}
		}
	}
}

func stateOf(from *Station, l heartbeat.Link) State {
	switch state := State(l.State); {
	case l.ByHand:
		return ByHand
	case from.Verdict == heartbeat.Unknown && !from.Self:
		return Unheard
	case state == Connected || state == Down:
		return state
	}
	return Idle
}

func (w *Network) join(a, b *Station, state State) {
	switch l := cmp.Or(w.byEnds[[2]*Station{a, b}], w.byEnds[[2]*Station{b, a}]); {
	case l != nil && weight[state] > weight[l.state]:
		l.state = state
	case l == nil && a != nil && b != nil && a != b && len(w.links) < maxLinks:
		l = &link{a, b, state}
		w.links, w.byEnds[[2]*Station{a, b}] = append(w.links, l), l
		a.neighbours, b.neighbours = append(a.neighbours, b), append(b.neighbours, a)
	}
}

// hang gives each station its parent and depth, and returns those at the top.
// It starts from a publisher, so that every node draws the same map.
func (w *Network) hang() (tops []*Station) {
	slices.SortFunc(w.Stations, byAddress)
	publishers := slices.DeleteFunc(slices.Clone(w.Stations), func(s *Station) bool { return !s.Publisher })
	for _, top := range slices.Concat(publishers, w.Stations) {
		if top.depth > 0 {
			continue
		}
		top.depth, tops = 1, append(tops, top)
		for queue := []*Station{top}; len(queue) > 0; queue = queue[1:] {
			slices.SortFunc(queue[0].neighbours, byAddress)
			for _, next := range queue[0].neighbours {
				if next.depth == 0 {
					next.parent, next.depth, queue = queue[0], queue[0].depth+1, append(queue, next)
				}
			}
		}
	}
	for _, l := range w.links {
		if l.upper.depth > l.lower.depth {
			l.upper, l.lower = l.lower, l.upper
		}
	}
	return tops
}

func byAddress(a, b *Station) int { return a.Address.Compare(b.Address) }
