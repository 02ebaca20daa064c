package heartbeat

import (
	"math"
	"slices"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// LinksTowards returns the links that the reports show to lead to a node.
func (r *Registry) LinksTowards(node pkt.Address) []pkt.Address {
	t, target := r.topologyWith(node)
	if target == nil {
		return nil
	}
	beyond := t.walk(target, func(e edge) bool { return t.reports[e.to] != t.own() })
	var links []pkt.Address
	for _, e := range t.edgesFrom(t.own()) {
		if beyond[e.to] || t.reports[e.to] == target {
			links = append(links, e.link.Address)
		}
	}
	return links
}

// ShortestPath returns the first link of the shortest path to a node on which
// netmail needs no configured routes. It prefers a path that is connected.
func (r *Registry) ShortestPath(node pkt.Address) (link pkt.Address, found bool) {
	t, target := r.topologyWith(node)
	if target == nil {
		return link, false
	}
	link, found = t.firstHop(target, node, func(e edge) bool { return e.link.isConnected() })
	if found {
		return link, true
	}
	return t.firstHop(target, node, func(e edge) bool { return !e.link.ByHand })
}

// CommonNeighbours returns the links that report an open session with a node.
func (r *Registry) CommonNeighbours(node pkt.Address) []pkt.Address {
	t, target := r.topologyWith(node)
	if target == nil {
		return nil
	}
	isSession := func(l Link) bool { return l.Address == node && l.isConnected() }
	var links []pkt.Address
	for _, e := range t.edgesFrom(t.own()) {
		if e.direct && slices.ContainsFunc(t.reports[e.to].Links, isSession) {
			links = append(links, e.link.Address)
		}
	}
	return links
}

// IsRoutable reports whether netmail is sure to find its way to a node and back
// with no configured routes. Another program's hub does not route by the
// reports, so a path through one does not count.
func (r *Registry) IsRoutable(node pkt.Address) bool {
	t, target := r.topologyWith(node)
	if target == nil {
		return false
	}
	_, found := t.firstHop(target, node, func(e edge) bool { return e.direct && !e.link.ByHand })
	return found
}

// topologyWith returns the topology of the latest reports, and the report by
// which a node is reached: its own or, if it sends none, its neighbour's.
func (r *Registry) topologyWith(node pkt.Address) (*topology, *Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	self := r.members[r.settings.Addresses[0]]
	if !self.hasReported() {
		return nil, nil
	}
	t := newTopology(self.Latest.report, r.others())
	if report := t.byAddress[node]; report != nil {
		return t, report
	}
	for _, report := range t.reports[1:] {
		if slices.ContainsFunc(report.Links, func(l Link) bool { return l.Address == node }) {
			return t, report
		}
	}
	return t, nil
}

// firstHop returns the link of this node that is nearest to a destination, which
// is reached by way of the target.
func (t *topology) firstHop(target *Report, destination pkt.Address, isUsable func(edge) bool) (link pkt.Address, found bool) {
	// With no report of its own, the destination is one hop beyond the target.
	lastHops := 0
	if !target.hasAddress(destination) {
		lastHops = 1
	}
	distances := t.distancesTo(target, lastHops, isUsable)
	shortest := math.MaxInt
	for _, e := range t.edgesFrom(t.own()) {
		next := t.reports[e.to]
		distance, leads := distances[next]
		// An older node can be relied on only to route to its own links.
		canRoute := next.findsPaths() || distance <= 1
		if leads && canRoute && isUsable(e) && distance < shortest {
			shortest = distance
			link = e.link.Address
		}
	}
	return link, !link.IsZero()
}

// distancesTo counts the hops to a destination, by paths that pass neither this
// node nor an older one.
func (t *topology) distancesTo(target *Report, lastHops int, isUsable func(edge) bool) map[*Report]int {
	distances := map[*Report]int{target: lastHops}
	for queue := []*Report{target}; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		if distances[from] > 0 && !from.findsPaths() {
			continue
		}
		for _, e := range t.edgesFrom(from) {
			next := t.reports[e.to]
			if _, seen := distances[next]; !seen && next != t.own() && isUsable(e) {
				distances[next] = distances[from] + 1
				queue = append(queue, next)
			}
		}
	}
	return distances
}

// findsPaths reports whether a node routes receipts, and the requests for them, by the
// reports. That came in the same version as the list of mirrored areas, so a report with
// that list implies it.
func (r *Report) findsPaths() bool { return !r.isOlder() }
