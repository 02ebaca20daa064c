package heartbeat

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Node is the verdict on one node. The JSON form is a contract.
type Node struct {
	Address pkt.Address `json:"address"`
	Name    string      `json:"name,omitempty"`
	Version string      `json:"version,omitempty"`
	Verdict Verdict     `json:"verdict"`
	// Lag is how long ago the node last had all that the publishers had, as far as
	// their reports show. It is zero if it has all now.
	Lag       float64   `json:"lag_seconds"`
	LastHeard time.Time `json:"last_heard,omitzero"`
	// Problem is the first reason found why the node is not in step.
	Problem problem.Problem `json:"problem,omitzero"`
	// Sets has the release of each set that its latest report says it serves.
	Sets []Served `json:"sets,omitempty"`

	Self      bool `json:"self,omitempty"`
	Publisher bool `json:"publisher,omitempty"`
	Neighbour bool `json:"neighbour,omitempty"`
	// ByHand is set if the node's reports come, or would come, only on a stick.
	ByHand bool `json:"by_hand,omitempty"`
	// Asleep is set of a publisher that connects only now and then, and is away.
	Asleep bool `json:"asleep,omitempty"`
	// Without lists the areas that it does not get, on purpose.
	Without []string `json:"without_areas,omitempty"`
	// Settling is set while it is in step only because changes are on their way.
	Settling bool    `json:"settling,omitempty"`
	Report   *Report `json:"report,omitempty"`
}

// HasFallenSilent reports whether the node was expected to go on reporting, and has not.
func (n *Node) HasFallenSilent() bool {
	return n.Problem.Code == problem.ReportOverdue && !n.ByHand && !n.Asleep
}

// fail gives a node that is in step another verdict. The first reason stands.
func (n *Node) fail(verdict Verdict, reason problem.Problem) {
	if n.Verdict == InStep {
		n.Verdict = verdict
		n.Problem = reason
		n.Settling = false
	}
}

// summary returns the verdict on a node that is not in step, as a problem.
func (n *Node) summary() problem.Problem {
	code := problem.NodeBehind
	if n.Verdict == Unknown {
		code = problem.NodeUnknown
	}
	return problem.Problem{Code: code, Node: n.Address, NodeName: n.Name, Causes: []problem.Problem{n.Problem}}
}

// describeLink notes whether a node is a neighbour of this one, and by what link.
func (n *Node) describeLink(own *Report) {
	for _, link := range own.Links {
		for _, peer := range link.Peers {
			isAKA := n.Report != nil && n.Report.hasAddress(peer.Address)
			if peer.Address != n.Address && !isAKA {
				continue
			}
			n.Neighbour = true
			n.ByHand = n.ByHand || link.ByHand
			if peer.Address == link.Address {
				n.Name = cmp.Or(link.Name, n.Name)
			}
		}
	}
}

// judge works out the verdict on each node from one Evidence.
type judge struct {
	Evidence
	*topology
	all []*Received // in the order of the topology's reports

	presence []presence // in the same order
	// successors caches the results of the method successor.
	successors map[flow]*Received
}

func newJudge(e Evidence) *judge {
	j := &judge{
		Evidence:   e,
		all:        []*Received{{Report: e.Own, At: e.Own.Time}},
		successors: map[flow]*Received{},
	}
	var others []*Report
	for _, other := range e.Others {
		j.all = append(j.all, other)
		others = append(others, other.Report)
	}
	j.topology = newTopology(e.Own, others)
	j.findPresence()
	return j
}

// judgeNodes returns the verdict on this node, and then on the others in order of address.
func judgeNodes(e Evidence) []Node {
	j := newJudge(e)
	var nodes []Node
	for _, r := range j.all {
		nodes = append(nodes, j.reportingNode(r))
	}
	j.applyDisagreements(nodes)
	nodes = append(nodes, j.silentNodes()...)
	slices.SortFunc(nodes[1:], func(a, b Node) int { return a.Address.Compare(b.Address) })
	for i := 1; i < len(nodes); i++ {
		nodes[i].describeLink(e.Own)
	}
	return nodes
}

// reportingNode judges a node by its own report.
func (j *judge) reportingNode(r *Received) Node {
	report := r.Report
	n := Node{
		Address:   report.address(),
		Name:      report.Name,
		Version:   report.Version,
		Verdict:   InStep,
		LastHeard: j.Now.Add(-r.age(j.Now)),
		Self:      report == j.Own,
		Publisher: report.isPublisher(),
		ByHand:    j.presenceOf(r).byHand,
		Asleep:    j.presenceOf(r).asleep,
		Sets:      report.served(),
		Report:    report,
	}
	if doubt := j.doubt(r); !n.Self && !doubt.IsZero() {
		n.fail(Unknown, doubt)
	}
	if report.hasProblems() {
		asReported := strings.Join(report.Problems, "; ")
		n.fail(Behind, problem.Problem{Code: problem.OwnProblems, Detail: asReported})
	}
	j.compareAreas(r, &n)
	j.checkStarts(r, &n)
	j.checkPendingReleases(r, &n)
	if n.Asleep && n.Verdict == Behind {
		n.Verdict = Unknown
		n.Problem = problem.Problem{Code: problem.Asleep, Time: n.LastHeard}
	}
	return n
}

// doubt returns the reason why a report proves nothing, if there is one.
func (j *judge) doubt(r *Received) problem.Problem {
	switch {
	case r.HasRival:
		return problem.Problem{Code: problem.KeyChanged, Node: r.Report.address()}
	case r.Contender != nil:
		return problem.Problem{Code: problem.AddressContested, Node: r.Contender.address()}
	case j.Now.Sub(r.Twins) < r.lifetime():
		return problem.Problem{Code: problem.NodeTwins}
	case r.clockLead() >= r.lifetime():
		return problem.Problem{Code: problem.ClockAhead, Duration: r.clockLead()}
	case !r.isFresh(j.Now) && j.isDatedEarly(r):
		return problem.Problem{Code: problem.ClockBehind, Duration: -r.clockLead()}
	case !r.isFresh(j.Now):
		return problem.Problem{Code: problem.ReportOverdue, Time: j.Now.Add(-r.age(j.Now))}
	}
	return problem.Problem{}
}

// applyDisagreements fails each node whose digests a neighbour has found to
// differ. A neighbour that is behind by its own report accounts for the
// difference itself. nodes is in the order of j.all.
func (j *judge) applyDisagreements(nodes []Node) {
	byOwnReport := slices.Clone(nodes)
	for i, neighbour := range j.all {
		if !j.isCurrent(neighbour) || byOwnReport[i].Verdict == Behind {
			continue
		}
		for _, link := range neighbour.Report.Links {
			for _, peer := range link.Peers {
				report := j.byAddress[peer.Address]
				if report == nil || peer.Disagreement == "" {
					continue
				}
				// Both sides learn the result of a comparison at once, but a report lags behind it.
				if report == j.Own && report.agreesInSessionWith(neighbour.Report) {
					continue
				}
				nodes[j.index[report]].applyDisagreement(peer, neighbour.Report)
			}
		}
	}
}

// agreesInSessionWith reports whether a node is connected to a neighbour, and knows of
// no disagreement with it.
func (r *Report) agreesInSessionWith(neighbour *Report) bool {
	agrees := func(p Peer) bool { return neighbour.hasAddress(p.Address) && p.Disagreement == "" }
	return slices.ContainsFunc(r.Links, func(l Link) bool {
		return l.isConnected() && slices.ContainsFunc(l.Peers, agrees)
	})
}

// applyDisagreement marks a node as failing because of a neighbour's report. If the node
// is too old to read a release, that reason replaces any other, since it is the only one
// that names the remedy.
func (n *Node) applyDisagreement(peer Peer, neighbour *Report) {
	reason := disagreement(neighbour, peer)
	n.fail(Behind, reason)
	if n.Verdict == Behind && len(peer.TooOldFor) > 0 {
		n.Problem = reason
	}
}

func disagreement(neighbour *Report, peer Peer) problem.Problem {
	return problem.Problem{
		Code:   problem.NeighbourDisagrees,
		Node:   neighbour.address(),
		Detail: printable.Clip(peer.Disagreement, maxTextBytes),
	}
}

// silentNodes judges the nodes that are expected or linked to, and have no report.
func (j *judge) silentNodes() []Node {
	silent := map[pkt.Address]*Node{}
	// add returns nil for a node that has a report, or for which there is no room.
	add := func(address pkt.Address) *Node {
		if silent[address] == nil && j.byAddress[address] == nil && len(silent) < maxNodes {
			never := problem.Problem{Code: problem.NeverReported}
			silent[address] = &Node{Address: address, Verdict: Unknown, Problem: never}
		}
		return silent[address]
	}
	for _, address := range j.Expected {
		add(address)
	}
	for _, neighbour := range j.all {
		differs := sync.OnceValue(func() bool { return j.differs(neighbour) })
		cameByHand := j.presenceOf(neighbour).byHand
		for _, link := range neighbour.Report.Links {
			for _, peer := range link.Peers {
				n := add(peer.Address)
				if n == nil {
					continue
				}
				n.ByHand = n.ByHand || link.ByHand || cameByHand
				if peer.Address == link.Address {
					n.Name = cmp.Or(n.Name, printable.Clip(link.Name, maxNameBytes))
				}
				if n.Verdict != Behind && peer.Digests != "" && j.isCurrent(neighbour) {
					n.applyDigests(peer, neighbour.Report, differs())
				}
			}
		}
	}
	var nodes []Node
	for address, n := range silent {
		if !j.Forgotten[address] || n.Verdict != Unknown {
			nodes = append(nodes, *n)
		}
	}
	return nodes
}

// differs reports whether any area of a node differs from the publishers'.
func (j *judge) differs(r *Received) bool {
	n := Node{Verdict: InStep}
	j.compareAreas(r, &n)
	return n.Verdict != InStep
}

// applyDigests judges an older node, which sends no reports, by a neighbour's
// comparison of digests with it. Agreeing with a neighbour that itself differs
// from the publishers proves nothing.
func (n *Node) applyDigests(peer Peer, neighbour *Report, neighbourDiffers bool) {
	n.Version = "sends no reports"
	switch {
	case peer.Digests == Behind:
		n.Verdict = Behind
		n.Problem = disagreement(neighbour, peer)
	case peer.Digests == InStep && !neighbourDiffers:
		n.Verdict = InStep
		n.Problem = problem.Problem{}
	case n.Verdict == InStep:
		// Another neighbour has vouched for it.
	case peer.Digests == InStep:
		n.Problem = problem.Problem{Code: problem.AgreesWithBehind, Node: neighbour.address()}
	default:
		n.Problem = problem.Problem{Code: problem.NoRecentAgreement, Node: neighbour.address()}
	}
}
