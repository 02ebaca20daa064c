package route

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Bounds on what a link can make us keep and pass on. A shortened SEEN-BY can
// cause duplicates but no loss.
const (
	maxSeenBy = 1024
	maxPath   = 128
)

// Trail is how an echomail message got here. The zero Trail is that of a
// message that starts here, or is sent afresh to a link that lacks it.
type Trail struct {
	// From is the link that the message came from.
	From pkt.Address
	// SeenBy holds nodes of From's zone that have the message.
	SeenBy []pkt.NetNode
	// Path holds the nodes that it passed, in any zone, oldest first.
	Path []pkt.NetNode
}

// Arrive returns the trail of a message that a link sent with the given SEEN-BY
// and PATH. A SEEN-BY that crossed a zone is dropped, since its numbers could
// be of either zone. The trail shares no memory with the arguments, and keeps
// the first 1024 nodes of SEEN-BY and the last 128 of PATH.
func (t *Table) Arrive(from pkt.Address, seenBy, path []pkt.NetNode) Trail {
	trail := Trail{From: from, Path: slices.Clone(path[max(0, len(path)-maxPath):])}
	if !t.crossedZone(from, seenBy) {
		trail.SeenBy = slices.Clone(seenBy[:min(len(seenBy), maxSeenBy)])
	}
	return trail
}

// crossedZone reports whether the sender took us for a node of another zone:
// we have no address in its own, or its SEEN-BY knows us only by one elsewhere.
func (t *Table) crossedZone(from pkt.Address, seenBy []pkt.NetNode) bool {
	local := t.Local(from)
	if local.Zone != from.Zone {
		return true
	}
	if slices.Contains(seenBy, local.NetNode()) {
		return false
	}
	return slices.ContainsFunc(t.Addresses, func(own pkt.Address) bool {
		return own.Zone != from.Zone && slices.Contains(seenBy, own.NetNode())
	})
}

// Forward decides whether link gets a message, and returns the SEEN-BY (sorted)
// and PATH to send it with, for [pkt.Message.SetTrail].
//
// SEEN-BY gains this node and link, but not the other links as is the custom:
// it then names only nodes that have the message, so one that is cut off from
// us still gets it by another way. It starts afresh in each zone. Points are
// neither written into SEEN-BY and PATH nor held back by them, and fakenet
// numbers stay inside the fakenet.
func (t *Table) Forward(trail Trail, link pkt.Address) (seenBy, path []pkt.NetNode, send bool) {
	if link == trail.From || t.IsLocal(link) {
		return nil, nil, false
	}
	known := trail.SeenBy
	if link.Zone != trail.From.Zone {
		known = nil
	}
	// A fakenet number from outside is that of someone else's fakenet.
	entering := t.inFakenet(link) && !t.inFakenet(trail.From)
	leaving := t.inFakenet(trail.From) && !t.inFakenet(link)
	local := t.Local(link)
	// Some points sign SEEN-BY with their boss's number, so it proves nothing.
	mustSend := link.Point != 0 || local.Boss() == link || entering
	if !mustSend && slices.Contains(known, link.NetNode()) {
		return nil, nil, false
	}

	// One allocation holds both lists.
	pathSize := len(trail.Path) + 1
	both := make([]pkt.NetNode, pathSize+len(known)+len(t.Addresses)+2)
	path = both[:0:pathSize]
	path = append(path, trail.Path...)
	seenBy = both[pathSize:pathSize]
	seenBy = append(seenBy, known...)

	isFake := func(n pkt.NetNode) bool { return n.Net == t.Fakenet }
	if entering || leaving {
		seenBy = slices.DeleteFunc(seenBy, isFake)
	}
	if leaving {
		path = slices.DeleteFunc(path, isFake)
	}
	for _, own := range t.Addresses {
		if own.Zone == link.Zone && !t.inFakenet(own) {
			seenBy = appendNode(seenBy, own)
		}
	}
	seenBy = appendNode(seenBy, local)
	seenBy = appendNode(seenBy, link)
	slices.SortFunc(seenBy, pkt.NetNode.Compare)
	return slices.Compact(seenBy), appendNode(path, local), true
}

// appendNode appends a unless it is a point, which net/node cannot express.
func appendNode(nodes []pkt.NetNode, a pkt.Address) []pkt.NetNode {
	if a.Point != 0 {
		return nodes
	}
	return append(nodes, a.NetNode())
}
