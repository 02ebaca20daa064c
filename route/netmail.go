package route

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxVias ends a loop in which our own Via lines are lost or rewritten.
const maxVias = 64

// NextHops returns the links that are best placed to take netmail for dest,
// by the first of these rules that gives any:
//
//  1. dest itself, under its point address or its fakenet number;
//  2. the boss of dest;
//  3. the links with the most specific pattern for dest, in the table's order;
//  4. our own boss, if this node is a point.
//
// Several links are equally good, so the caller may fail over between them.
// The result is empty if dest is this node or cannot be reached.
func (t *Table) NextHops(dest pkt.Address) []pkt.Address {
	if t.IsLocal(dest) {
		return nil
	}
	dest = t.fromFakenet(dest)
	for _, direct := range [...]pkt.Address{dest, t.toFakenet(dest), dest.Boss()} {
		if t.isLink(direct) {
			return []pkt.Address{direct}
		}
	}
	if t.IsLocal(dest.Boss()) {
		// A broader route would only bring mail for our own point back to us.
		return t.routedHops(dest, nodeLevel)
	}
	if hops := t.routedHops(dest, 0); len(hops) > 0 {
		return hops
	}
	for _, own := range append([]pkt.Address{t.Local(dest)}, t.Addresses...) {
		if own.Point != 0 && t.isLink(own.Boss()) {
			return []pkt.Address{own.Boss()}
		}
	}
	return nil
}

// routedHops returns the links whose pattern for dest is the most specific,
// and at least as specific as level.
func (t *Table) routedHops(dest pkt.Address, level int) []pkt.Address {
	var hops []pkt.Address
	for _, link := range t.Links {
		for _, pattern := range link.Routes {
			if pattern.level < level || !pattern.matches(dest) {
				continue
			}
			if pattern.level > level {
				level = pattern.level
				hops = nil
			}
			if !slices.Contains(hops, link.Address) {
				hops = append(hops, link.Address)
			}
		}
	}
	return hops
}

// Relay prepares netmail, ours or in transit, for the link hop, and appends
// our Via line. From and to are its true ends, as [pkt.Message.Addresses] gives.
//
// If hop is outside the destination's zone it acts as the gate: the message
// header names it, and INTL keeps the destination. Mail into the fakenet goes
// to the point's number there, and any other mail shows points in its place.
func (t *Table) Relay(m *pkt.Message, from, to, hop pkt.Address, now time.Time, program, version string) {
	if t.inFakenet(hop) {
		to = t.toFakenet(to)
	} else {
		from = t.fromFakenet(from)
		to = t.fromFakenet(to)
	}
	m.SetAddresses(from, to)
	if hop.Zone != to.Zone {
		m.To = hop.NetNode()
	}
	m.AddVia(t.Local(hop), now, program, version)
}

// Looped reports whether netmail in transit has been here before, or has made
// 64 hops. Ask before Relay, which adds our Via.
func (t *Table) Looped(m *pkt.Message) bool {
	vias := m.Vias()
	return len(vias) >= maxVias || slices.ContainsFunc(vias, t.IsLocal)
}
