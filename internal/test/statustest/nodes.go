package statustest

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Node returns a node that is in step and has no links yet.
func Node(name string, addresses ...pkt.Address) status.Node {
	report := &heartbeat.Report{
		Addresses: addresses,
		Name:      name,
		Version:   "1.0.0",
		Started:   ago(76 * time.Hour),
		Time:      ago(12 * time.Second),
		Every:     time.Minute,
	}
	report.Areas = []heartbeat.Area{
		{Tag: "FNS.DEMO.CERTIFICATE", Count: 1, Sum: 0x5be0cd19137e2179},
		{Tag: "FNS.DEMO.LOOKUP", Count: 10003, Sum: 0x9b05688c2b3e6c1f},
	}
	return status.Node{
		Address:   addresses[0],
		Name:      name,
		Version:   report.Version,
		Verdict:   heartbeat.InStep,
		LastHeard: report.Time,
		Report:    report,
	}
}

func makeBehind(n *status.Node, lagSeconds float64, sentence string) {
	n.Verdict = heartbeat.Behind
	n.Lag = lagSeconds
	n.Problem = problem.FromSentence(sentence)
}

func makeOverdue(n *status.Node, silence time.Duration) {
	n.Verdict = heartbeat.Unknown
	n.LastHeard = ago(silence)
	n.Problem = problem.Problem{Code: problem.ReportOverdue, Time: n.LastHeard}
}

// Join puts a link in the reports of two nodes.
func Join(a, b status.Node, state status.LinkState) {
	addLink(a.Report, b.Address, state)
	addLink(b.Report, a.Address, state)
}

func addLink(from *heartbeat.Report, to pkt.Address, state status.LinkState) {
	link := heartbeat.Link{Address: to, State: string(state), Peers: []heartbeat.Peer{{Address: to}}}
	from.Links = append(from.Links, link)
}

// star returns a report's own node, and one that is in step at each link.
func star(r *status.Report) []status.Node {
	nodes := []status.Node{Node("", r.Addresses...)}
	nodes[0].Self = true
	nodes[0].Publisher = true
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
	r.Name = "primary"
	r.Nodes[0].Name = "primary"
	at := func(zone, node uint16) pkt.Address { return pkt.Address{Zone: zone, Net: 100, Node: node} }
	add := func(parent status.Node, name string, addresses ...pkt.Address) status.Node {
		n := Node(name, addresses...)
		Join(parent, n, status.Connected)
		r.Nodes = append(r.Nodes, n)
		return n
	}
	primary := r.Nodes[0]
	gateA := add(primary, "gate-a", at(1, 8), at(2, 8))
	frankfurt := add(gateA, "frankfurt", at(2, 1))
	gateB := add(primary, "gate-b", at(1, 9), at(2, 9))
	Join(gateB, frankfurt, status.Down)
	paris := add(primary, "paris", at(1, 10))
	gateC := add(primary, "gate-c", at(1, 7), at(3, 7))
	singapore := add(gateC, "singapore", at(3, 1))
	hubs := []status.Node{paris, frankfurt, singapore}
	for i, leaves := range []uint16{17, 12, 3} {
		for leaf := range leaves {
			add(hubs[i], fmt.Sprint("lookup-", leaf+1), at(hubs[i].Address.Zone, 11+leaf))
		}
	}
	add(frankfurt, "office", pkt.Address{Zone: 2, Net: 100, Node: 1, Point: 1})

	const stalled = "mirror /srv/fns is stalled: no space left on device"
	behind := &r.Nodes[12]
	makeBehind(behind, 754, stalled)
	behind.Report.Problems = []string{stalled}
	overdue := &r.Nodes[28]
	makeOverdue(overdue, 9*time.Minute)
	silent := &r.Nodes[38]
	*silent = status.Node{
		Address: silent.Address,
		Verdict: heartbeat.Unknown,
		Problem: problem.Problem{Code: problem.NeverReported},
	}
	about := func(code problem.Code, n *status.Node) problem.Problem {
		return problem.Problem{Code: code, Node: n.Address, Causes: []problem.Problem{n.Problem}}
	}
	r.ShowJudgement(heartbeat.Judgement{
		Verdict: heartbeat.Behind,
		Nodes:   r.Nodes,
		Problems: []problem.Problem{
			about(problem.NodeBehind, behind),
			about(problem.NodeUnknown, overdue),
			about(problem.NodeUnknown, silent),
		},
	})
	return r
}

// taint puts text in every place of a node that can hold text from outside.
func taint(n *status.Node, text string) {
	makeBehind(n, n.Lag, text)
	n.Name = text
	n.Version = text
	n.Without = []string{text}
	n.Sets = []heartbeat.Served{{Set: text, Serial: 7, Note: text}}
	n.Report.State = heartbeat.State{
		Problems: []string{text, text},
		Notes:    []string{text},
		Areas:    []heartbeat.Area{{Tag: text}},
		Links: []heartbeat.Link{{
			Address:   pkt.Address{Zone: 9, Net: 9, Node: 9},
			Name:      text,
			State:     text,
			Withholds: []string{text},
			Refuses:   []string{text},
			Peers:     []heartbeat.Peer{{Address: n.Address, Disagreement: text}},
		}},
	}
}
