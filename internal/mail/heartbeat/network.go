package heartbeat

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// network is the reports of one moment, and the ways that changes take among
// their nodes.
type network struct {
	all       []*heard // this node's first
	byAddress map[pkt.Address]*Report
	place     map[*Report]int // in all

	// Worked out when they are first needed.
	hops   map[*Report][]hop
	flows  map[flow][]bool
	others map[flow][]*Report
}

// hop is a way from one node to another.
type hop struct {
	to     int // its place
	link   *Link
	direct bool // not by way of another tosser
}

// flow is an area as it spreads from a node. With no tag, no filter stops it.
type flow struct {
	from *Report
	tag  string
}

func (r *Registry) network(own *Report) *network {
	w := &network{all: append([]*heard{{At: own.Time, report: own}}, r.others()...),
		byAddress: map[pkt.Address]*Report{}, place: map[*Report]int{},
		hops: map[*Report][]hop{}, flows: map[flow][]bool{}, others: map[flow][]*Report{}}
	for _, h := range slices.Backward(w.all) {
		for _, aka := range h.report.Addresses {
			w.byAddress[aka] = h.report
		}
	}
	for i, h := range w.all {
		w.byAddress[h.report.address()], w.place[h.report] = h.report, i
	}
	return w
}

func (w *network) hopsFrom(from *Report) []hop {
	hops, known := w.hops[from]
	if !known {
		for i, link := range from.Links {
			for _, peer := range link.Peers {
				if next := w.byAddress[peer.Address]; next != nil {
					hops = append(hops, hop{w.place[next], &from.Links[i], peer.Address == link.Address})
				}
			}
		}
		w.hops[from] = hops
	}
	return hops
}

// reaches reports whether a flow is meant to come to a node. What a neighbour
// sends is meant to come, even if the node refuses it: that is a fault. Behind
// another tosser, a node's own areas decide what it subscribes to.
func (w *network) reaches(f flow, node *Report) bool {
	reached := w.flows[f]
	if reached == nil {
		reached = make([]bool, len(w.all))
		for queue := []*Report{f.from}; len(queue) > 0; queue = queue[1:] {
			for _, hop := range w.hopsFrom(queue[0]) {
				if next := w.all[hop.to].report; !reached[hop.to] && !lists(hop.link.Withholds, f.tag) && (hop.direct || !next.declines(f.tag)) {
					reached[hop.to], queue = true, append(queue, next)
				}
			}
		}
		w.flows[f] = reached
	}
	i, listed := w.place[node]
	return node == f.from || listed && reached[i]
}

// isExcused reports whether the configs keep an area from a node on purpose.
// Where the way between the two is not known, only its own can.
func (w *network) isExcused(publisher, node *Report, tag string) bool {
	if !w.reaches(flow{from: publisher}, node) {
		return node.declines(tag)
	}
	return !w.reaches(flow{publisher, tag}, node)
}

// matches reports whether a node has in an area what a publisher has. If it is
// also fed by one that does not feed this publisher, it can only be held to
// having no less, and the rest is left to reconciliation.
func (w *network) matches(publisher, node *Report, tag string) bool {
	ours, theirs := node.area(tag), publisher.area(tag)
	if ours.Count == theirs.Count && ours.Sum == theirs.Sum {
		return !ours.showsEarlier(theirs)
	}
	return ours.Count >= theirs.Count &&
		slices.ContainsFunc(w.unheardBy(flow{publisher, tag}), func(other *Report) bool { return !w.isExcused(other, node, tag) })
}

// unheardBy returns the other publishers of a flow's area that do not feed its
// own. To leave some out can only make a node seem behind.
func (w *network) unheardBy(f flow) []*Report {
	const enough = 16
	others, known := w.others[f]
	if !known {
		for _, h := range w.all {
			if len(others) < enough && lists(h.report.published, f.tag) && w.isExcused(h.report, f.from, f.tag) {
				others = append(others, h.report)
			}
		}
		w.others[f] = others
	}
	return others
}

// IsExempt reports whether the configs keep an area that this node publishes
// from another node on purpose.
func (r *Registry) IsExempt(node pkt.Address, a change.Area) bool {
	own, err := r.current()
	if err != nil {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	w := r.network(own)
	other := w.byAddress[node]
	return other != nil && w.isExcused(own, other, a.String())
}
