// Package route makes the routing decisions of an FTN node: which links get an
// echomail message and with what SEEN-BY and PATH, and which link takes netmail
// on its next hop. It knows zone gates, points and fakenets, and does no I/O.
//
// Addresses are compared as they are, so pass them without domains.
package route

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Link is a neighbour that the node exchanges mail with.
type Link struct {
	Address pkt.Address
	// Routes are the further destinations whose netmail this link takes.
	Routes []Pattern
}

// Table is one node's view of the network. Its methods do not change it, and
// may be called concurrently.
type Table struct {
	// Addresses are the node's own, the main one first.
	Addresses []pkt.Address
	// Fakenet, unless zero, is the private net in which this node numbers the
	// points of its main address: point n is also zone:fakenet/n, and the node
	// itself is zone:fakenet/0. Only the boss sets it, not its points.
	Fakenet uint16
	Links   []Link
}

// IsLocal reports whether a is this node. Its points are not.
func (t *Table) IsLocal(a pkt.Address) bool {
	return slices.Contains(t.Addresses, t.fromFakenet(a))
}

// Local returns the address that this node goes by toward peer: the fakenet
// host inside the fakenet, and otherwise the first of those closest to peer by
// zone, net and node.
func (t *Table) Local(peer pkt.Address) pkt.Address {
	if t.inFakenet(peer) {
		return pkt.Address{Zone: peer.Zone, Net: t.Fakenet}
	}
	best := t.main()
	for _, own := range t.Addresses {
		if sharedLevels(own, peer) > sharedLevels(best, peer) {
			best = own
		}
	}
	return best
}

// The levels of an address, counted from the zone down.
const (
	zoneLevel = iota + 1
	netLevel
	nodeLevel
	pointLevel
)

// sharedLevels returns the level down to which a and b agree, or 0.
func sharedLevels(a, b pkt.Address) int {
	switch {
	case a.Zone != b.Zone:
		return 0
	case a.Net != b.Net:
		return zoneLevel
	case a.Node != b.Node:
		return netLevel
	case a.Point != b.Point:
		return nodeLevel
	default:
		return pointLevel
	}
}

func (t *Table) main() pkt.Address {
	if len(t.Addresses) == 0 {
		return pkt.Address{}
	}
	return t.Addresses[0]
}

func (t *Table) isLink(a pkt.Address) bool {
	return slices.ContainsFunc(t.Links, func(link Link) bool { return link.Address == a })
}

func (t *Table) inFakenet(a pkt.Address) bool {
	return t.Fakenet != 0 && a.Net == t.Fakenet && a.Zone == t.main().Zone && a.Point == 0
}

// fromFakenet returns the address by which the rest of the network knows a.
func (t *Table) fromFakenet(a pkt.Address) pkt.Address {
	if !t.inFakenet(a) {
		return a
	}
	point := t.main()
	point.Point = a.Node
	return point
}

// toFakenet returns the fakenet number of one of our points, and any other
// address as it is.
func (t *Table) toFakenet(a pkt.Address) pkt.Address {
	if t.Fakenet == 0 || a.Point == 0 || a.Boss() != t.main() {
		return a
	}
	return pkt.Address{Zone: a.Zone, Net: t.Fakenet, Node: a.Point}
}
