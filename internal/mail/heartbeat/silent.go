package heartbeat

import (
	"cmp"
	"fmt"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// silent returns the nodes that are expected or linked to, and have no report.
func (r *Registry) silent(w *network) []Node {
	nodes := map[pkt.Address]*Node{}
	add := func(address pkt.Address) *Node {
		if w.byAddress[address] != nil || len(nodes) >= maxNodes && nodes[address] == nil {
			return &Node{}
		}
		if nodes[address] == nil {
			nodes[address] = &Node{Address: address, Verdict: Unknown, Problem: "it has never reported"}
		}
		return nodes[address]
	}
	for _, address := range r.Expected {
		add(address)
	}
	for i, h := range w.all {
		differs := sync.OnceValue(func() bool {
			neighbour := Node{Verdict: InStep}
			r.compare(w, h, &neighbour)
			return neighbour.Verdict != InStep
		})
		for _, link := range h.report.Links {
			for _, peer := range link.Peers {
				n := add(peer.Address)
				if n.ByHand = n.ByHand || link.ByHand || i > 0 && cameByHand(w.all[0].report, h); peer.Address == link.Address {
					n.Name = cmp.Or(n.Name, printable.Clip(link.Name, 64))
				}
				if n.Verdict != Behind && peer.Digests != "" && r.isFresh(h) {
					n.takeDigests(peer, h.report, differs())
				}
			}
		}
	}
	var all []Node
	for address, n := range nodes {
		if m := r.members[address]; m == nil || m.Forgotten.IsZero() || n.Verdict != Unknown {
			all = append(all, *n)
		}
	}
	return all
}

// takeDigests judges a node of the first release by its neighbour's word. To agree
// with a neighbour that differs from the publishers proves nothing.
func (n *Node) takeDigests(peer Peer, neighbour *Report, neighbourDiffers bool) {
	n.Version = "sends no reports"
	switch peer.Digests {
	case InStep:
		if !neighbourDiffers {
			n.Verdict, n.Problem = InStep, ""
		} else if n.Verdict == Unknown {
			n.Problem = fmt.Sprintf("its digests agree with those of %s, which is behind", neighbour.address())
		}
	case Behind:
		n.Verdict, n.Problem = Behind, fmt.Sprintf("says %s: %s", neighbour.address(), printable.Clip(peer.Disagreement, maxText))
	default:
		if n.Verdict == Unknown {
			n.Problem = fmt.Sprintf("its digests have not lately agreed with those of %s", neighbour.address())
		}
	}
}
