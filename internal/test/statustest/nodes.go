package statustest

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Node returns a node that is in step and has no links yet.
func Node(name string, addresses ...pkt.Address) status.Node {
	return status.Node{Address: addresses[0], Name: name, Version: "1.0.0", Verdict: heartbeat.InStep, LastHeard: ago(12 * time.Second),
		Report: &heartbeat.Report{Addresses: addresses, Name: name, Version: "1.0.0", Started: ago(76 * time.Hour), Time: ago(12 * time.Second), Every: time.Minute,
			State: heartbeat.State{Areas: []heartbeat.Area{
				{Tag: "FNS.DEMO.CERTIFICATE", Count: 1, Sum: 0x5be0cd19137e2179}, {Tag: "FNS.DEMO.LOOKUP", Count: 10003, Sum: 0x9b05688c2b3e6c1f},
			}}}}
}

// Join puts a link in the reports of two nodes.
func Join(a, b status.Node, state status.LinkState) {
	for _, ends := range [][2]status.Node{{a, b}, {b, a}} {
		from, to := ends[0].Report, ends[1].Address
		from.Links = append(from.Links, heartbeat.Link{Address: to, State: string(state), Peers: []heartbeat.Peer{{Address: to}}})
	}
}

// star returns a report's own node, and one that is in step at each link.
func star(r *status.Report) []status.Node {
	nodes := []status.Node{Node("", r.Addresses...)}
	nodes[0].Self, nodes[0].Publisher = true, true
	for _, l := range r.Links {
		nodes = append(nodes, Node("", l.Address))
		Join(nodes[0], nodes[len(nodes)-1], l.State)
	}
	return nodes
}

// Gated returns the report of a primary with a hub, two gates to zone 2 and
// one to zone 3. Of its 40 nodes, one is behind and two are unknown.
func Gated() status.Report {
	r := InStep(0)
	r.Name, r.Nodes[0].Name = "primary", "primary"
	at := func(zone, node uint16) pkt.Address { return pkt.Address{Zone: zone, Net: 100, Node: node} }
	add := func(parent status.Node, name string, addresses ...pkt.Address) status.Node {
		n := Node(name, addresses...)
		Join(parent, n, status.Connected)
		r.Nodes = append(r.Nodes, n)
		return n
	}
	primary := r.Nodes[0]
	b := add(add(primary, "gate-a", at(1, 8), at(2, 8)), "frankfurt", at(2, 1))
	Join(add(primary, "gate-b", at(1, 9), at(2, 9)), b, status.Down)
	hubs := []status.Node{add(primary, "paris", at(1, 10)), b, add(add(primary, "gate-c", at(1, 7), at(3, 7)), "singapore", at(3, 1))}
	for i, leaves := range []uint16{17, 12, 3} {
		for leaf := range leaves {
			add(hubs[i], fmt.Sprint("lookup-", leaf+1), at(hubs[i].Address.Zone, 11+leaf))
		}
	}
	add(b, "office", pkt.Address{Zone: 2, Net: 100, Node: 1, Point: 1})

	behind, silent, never := &r.Nodes[12], &r.Nodes[28], &r.Nodes[38]
	behind.Verdict, behind.Lag, behind.Problem = heartbeat.Behind, 754, "mirror /srv/fns is stalled: no space left on device"
	behind.Report.Problems = []string{behind.Problem}
	silent.Verdict, silent.LastHeard, silent.Problem = heartbeat.Unknown, ago(9*time.Minute), "no report since 2026-12-18 11:51:00 UTC"
	*never = status.Node{Address: never.Address, Verdict: heartbeat.Unknown, Problem: "it has never reported"}
	r.Judge(status.Evidence{Nodes: r.Nodes})
	return r
}

// taint puts text in every place of a node that can hold text from outside.
func taint(n *status.Node, text string) {
	n.Verdict, n.Name, n.Version, n.Problem, n.Without = heartbeat.Behind, text, text, text, []string{text}
	n.Report.State = heartbeat.State{Problems: []string{text, text}, Notes: []string{text}, Areas: []heartbeat.Area{{Tag: text}},
		Links: []heartbeat.Link{{Address: pkt.Address{Zone: 9, Net: 9, Node: 9}, Name: text, State: text, Withholds: []string{text}, Refuses: []string{text},
			Peers: []heartbeat.Peer{{Address: n.Address, Disagreement: text}}}}}
}
