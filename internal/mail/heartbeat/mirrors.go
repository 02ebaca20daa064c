package heartbeat

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Network answers a publisher's questions about the other nodes, from the
// reports of one moment and by the same rules as Judge. It is not safe for
// concurrent use.
type Network struct{ judge *judge }

// NewNetwork returns the network that some evidence describes.
func NewNetwork(e Evidence) Network { return Network{newJudge(e)} }

// IsExempt reports whether a node is known to have no need of an area that
// this node publishes.
func (n Network) IsExempt(node pkt.Address, a change.Area) bool {
	j := n.judge
	report := j.byAddress[node]
	return report != nil && j.isExempt(j.Own, report, a.String())
}

// IsAsleep reports whether a node is a publisher that connects only now and then, and is away.
func (n Network) IsAsleep(node pkt.Address) bool {
	j := n.judge
	report := j.byAddress[node]
	return report != nil && j.presence[j.index[report]].asleep
}

// OnlyStores reports whether a node is known to do nothing with an area but keep
// it: it neither mirrors it nor passes it on, and has no timed record to publish.
func (n Network) OnlyStores(node pkt.Address, a change.Area) bool {
	report := n.judge.byAddress[node]
	if report == nil || report.isOlder() || !report.isLeaf() {
		return false
	}
	if records, isTimed := a.Untimed(); isTimed {
		return !report.mirrors(records.String()) && !report.hasTimedRecords()
	}
	return !report.mirrors(a.String())
}

// Mirrors returns the nodes that the reports show to mirror an area that this
// node publishes. It leaves out those that are reached by hand.
func (n Network) Mirrors(a change.Area) []pkt.Address {
	j := n.judge
	mirrored := a
	if records, isTimed := a.Untimed(); isTimed {
		mirrored = records
	}
	var nodes []pkt.Address
	for _, r := range j.all[1:] {
		if j.presenceOf(r).byHand {
			continue
		}
		// An older node does not say what it mirrors, so it may be anything that reaches it.
		mayMirror := r.Report.isOlder() || r.Report.mirrors(mirrored.String())
		if mayMirror && !j.isExempt(j.Own, r.Report, a.String()) {
			nodes = append(nodes, r.Report.address())
		}
		if !j.isCutOff(j.Own, r.Report, a.String()) {
			nodes = append(nodes, j.olderPeers(r.Report, a.String())...)
		}
	}
	slices.SortFunc(nodes, pkt.Address.Compare)
	return slices.Compact(nodes)
}

// olderPeers returns the nodes that send no reports, and get an area from a node.
func (j *judge) olderPeers(from *Report, tag string) []pkt.Address {
	var nodes []pkt.Address
	for _, link := range from.Links {
		if link.ByHand || hasTag(link.Withholds, tag) {
			continue
		}
		for _, peer := range link.Peers {
			if peer.Digests != "" && j.byAddress[peer.Address] == nil && !j.Forgotten[peer.Address] {
				nodes = append(nodes, peer.Address)
			}
		}
	}
	return nodes
}

// IsTooOld reports whether a node cannot read the release that this node had in a set's
// area at an earlier moment. It relies only on reports from the node's neighbours that
// already have that release, since an earlier report may predate an upgrade of the node.
func (n Network) IsTooOld(node pkt.Address, a change.Area, earlier Network) bool {
	tag := a.String()
	want := earlier.judge.Own.area(tag)
	isIt := func(p Peer) bool { return p.Address == node && slices.Contains(p.TooOldFor, tag) }
	leadsToIt := func(l Link) bool { return slices.ContainsFunc(l.Peers, isIt) }
	for _, r := range n.judge.all[1:] {
		if r.Report.area(tag).Sum == want.Sum && slices.ContainsFunc(r.Report.Links, leadsToIt) {
			return true
		}
	}
	return false
}

// CutOffBy returns the nodes that an area of this node reaches only by way of some hubs,
// each with one of those hubs. It has every address of such a node.
func (n Network) CutOffBy(hubs []pkt.Address, a change.Area) map[pkt.Address]pkt.Address {
	if len(hubs) == 0 {
		return nil
	}
	j := n.judge
	avoidsHubs := func(e edge) bool {
		return j.carries(e, a.String()) && !slices.ContainsFunc(hubs, j.reports[e.to].hasAddress)
	}
	isReached := j.walk(j.Own, avoidsHubs)
	isReached[j.index[j.Own]] = true

	cutOff := map[pkt.Address]pkt.Address{}
	for _, hub := range hubs {
		if j.byAddress[hub] == nil {
			continue
		}
		isBehind := j.walk(j.byAddress[hub], func(e edge) bool { return avoidsHubs(e) && !isReached[e.to] })
		for address, report := range j.byAddress {
			if isBehind[j.index[report]] {
				cutOff[address] = hub
			}
		}
	}
	return cutOff
}

// MainAddress returns the address by which a node reports, if it does.
func (n Network) MainAddress(node pkt.Address) pkt.Address {
	if report := n.judge.byAddress[node]; report != nil {
		return report.address()
	}
	return node
}

// Serves reports whether a node's report shows that it serves all that this
// node had in an area at an earlier moment.
func (n Network) Serves(node pkt.Address, a change.Area, earlier Network) bool {
	j := n.judge
	report := j.byAddress[node]
	if report == nil || report.hasProblems() || !j.doubt(j.all[j.index[report]]).IsZero() {
		return false
	}
	own := earlier.judge.Own
	tag := a.String()
	if report.isPending(report.area(tag)) {
		return false
	}
	if includes(report, own, tag) || includes(report, j.Own, tag) {
		return true
	}
	return hasReached(report, own, tag) && j.mayBeAhead(report, j.Own, tag)
}
