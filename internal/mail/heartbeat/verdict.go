package heartbeat

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Verdict says whether a node serves what was published.
type Verdict string

// The verdicts.
const (
	InStep  Verdict = "in step" // there is recent evidence of it
	Behind  Verdict = "behind"  // there is evidence of a difference
	Unknown Verdict = "unknown" // there is no recent evidence
)

// Missed is how many reports, or comparisons of digests, a node may miss.
const Missed = 3

// Evidence is everything that the verdicts of one moment rest on.
type Evidence struct {
	Now    time.Time
	Own    *Report     // this node's report as of now
	Others []*Received // the latest report of every other node, in order of address

	// Expected lists the nodes that the config names, and Forgotten those that
	// the operator has retired.
	Expected  []pkt.Address
	Forgotten map[pkt.Address]bool

	Local Local
}

// Received is a node's latest report, with what casts doubt on it.
type Received struct {
	Report *Report
	At     time.Time   // when it arrived
	Link   pkt.Address // by which it arrived
	ViaHub bool        // it has crossed another program's hub, at the slow pace

	HasRival  bool      // the node also reports under another key
	Contender *Report   // of another node that claims this one's address
	Twins     time.Time // when two runs of the node were last found to overlap
}

// age goes by the report's own time too, so that a replay does not make it recent.
func (r *Received) age(now time.Time) time.Duration {
	return max(now.Sub(r.At), now.Sub(r.Report.Time))
}

// interval is how often the node's heartbeats come by the way that this one took.
func (r *Received) interval() time.Duration {
	if r.ViaHub {
		return max(r.Report.Every, r.Report.HubEvery)
	}
	return r.Report.Every
}

// lifetime is how long the report counts as evidence.
func (r *Received) lifetime() time.Duration { return Missed * r.interval() }

// clockLead is how far the node's clock was ahead of ours, at least.
func (r *Received) clockLead() time.Duration { return r.Report.Time.Sub(r.At) }

func (r *Received) isFresh(now time.Time) bool {
	return r.age(now) < r.lifetime() && r.clockLead() < r.lifetime()
}

// Local is what a node knows of itself beyond what it reports to others.
type Local struct {
	// Problems has those of the node's own report, and those of its links.
	Problems []problem.Problem
	Warnings []problem.Problem
	// Unfilled has a problem for each mirror that has yet to be filled.
	Unfilled []problem.Problem
	// Settling is set while changes wait here that are not yet overdue.
	Settling bool
	// JustConnected is set if a link connected so recently that its first
	// reports may still be on their way.
	JustConnected bool
	// Stopped is set if the daemon that worked the links is not running.
	Stopped bool
	// Silent has a problem for each neighbour that is overdue to be heard.
	Silent []problem.Problem
}

// Judgement is the answer to "is this node in step, and if not, why?".
type Judgement struct {
	Verdict Verdict
	// Settling is set if the verdict may soon change by itself.
	Settling bool
	// Problems is empty only if the verdict is InStep.
	Problems []problem.Problem
	// Warnings need a look, but do not bear on the verdict.
	Warnings []problem.Problem
	// Unhealthy says why users should not be sent to this node, if they should not.
	Unhealthy problem.Problem
	// Nodes has this node first, and the rest in order of address.
	Nodes []Node
}

// Judge returns the verdict on every node, and the one that this node gives as
// a whole. It is a pure function: it reads no clock, store or config.
//
// A publisher answers for every node. Any other node answers for itself, which
// it cannot do without recent word from its neighbours and a publisher. A
// node that is reached only by hand, or is asleep, is never waited for.
func Judge(e Evidence) Judgement {
	nodes := judgeNodes(e)
	self := &nodes[0]
	e.Local = e.Local.excusingSleepers(nodes)
	found := classify(self, nodes[1:])
	if isBehindUnexplained(self, e.Local.Problems) {
		selfBehind := problem.Problem{Code: problem.SelfBehind, Causes: []problem.Problem{self.Problem}}
		found.behind = slices.Insert(found.behind, 0, selfBehind)
	}
	// A publisher has its own changes even when it hears from nobody.
	doubts := doubtsOf(self, nodes[1:], e.Local)
	isCutOff := len(doubts) > 0 && !self.Publisher
	if self.Verdict == InStep && (e.Local.Stopped || isCutOff) {
		self.Verdict = Unknown
		self.Problem = doubts[0]
	}

	j := Judgement{
		Problems:  slices.Concat(e.Local.Problems, doubts, firstFewNodes(found.behind), firstFewNodes(found.unknown)),
		Warnings:  slices.Concat(e.Local.Warnings, firstFewNodes(found.warnings)),
		Unhealthy: e.Local.unhealthy(),
		Nodes:     nodes,
	}
	switch {
	case len(e.Local.Problems) > 0 || len(found.behind) > 0:
		j.Verdict = Behind
	case len(doubts) > 0 || len(found.unknown) > 0:
		j.Verdict = Unknown
	default:
		j.Verdict = InStep
	}
	if j.Verdict == InStep {
		j.Settling = e.Local.Settling || self.Settling || found.settling
	} else {
		j.Settling = e.Local.JustConnected && !slices.ContainsFunc(e.Local.Problems, outlastsStart)
	}
	return j
}

// outlastsStart is false of the problems that a healthy node has when it starts.
func outlastsStart(p problem.Problem) bool {
	return p.Code != problem.StoreNew && p.Code != problem.StoreNewServing
}

// unhealthy returns the first reason why the node cannot do its work. Links and
// other nodes do not count, since a load balancer would then drop every server
// along with their hub.
func (l Local) unhealthy() problem.Problem {
	for _, p := range l.Problems {
		switch p.Code {
		case problem.StoreNew, problem.StoreNewServing, problem.StoreStale, problem.StoreStaleServing,
			problem.MirrorStalled, problem.SetStalled:
			return p
		}
	}
	if len(l.Unfilled) > 0 {
		return l.Unfilled[0]
	}
	return problem.Problem{}
}

// excusingSleepers turns the problems of links to sleeping publishers into warnings.
func (l Local) excusingSleepers(nodes []Node) Local {
	isOfSleeper := func(p problem.Problem) bool {
		return slices.ContainsFunc(nodes, func(n Node) bool { return n.Asleep && n.Report.hasAddress(p.Node) })
	}
	l.Warnings = slices.Clone(l.Warnings)
	for _, p := range l.Problems {
		if isOfSleeper(p) {
			l.Warnings = append(l.Warnings, p)
		}
	}
	l.Problems = slices.DeleteFunc(slices.Clone(l.Problems), isOfSleeper)
	l.Silent = slices.DeleteFunc(slices.Clone(l.Silent), isOfSleeper)
	return l
}

// otherNodes sorts the other nodes by what they mean for this one's verdict.
type otherNodes struct {
	behind   []problem.Problem // these make it Behind
	unknown  []problem.Problem // these make it Unknown
	warnings []problem.Problem // it does not answer for these
	settling bool              // one that it answers for still has changes on their way
}

func classify(self *Node, others []Node) otherNodes {
	var found otherNodes
	hearsNoPublisher := allPublishersAreUnknown(others)
	for _, n := range others {
		isMissedPublisher := n.Publisher && hearsNoPublisher
		isNeeded := self.Publisher || n.Neighbour || isMissedPublisher
		switch {
		case n.Verdict == InStep:
			if n.Settling && self.Publisher {
				found.settling = true
			}
		case n.ByHand || n.Asleep:
			if !n.LastHeard.IsZero() {
				found.warnings = append(found.warnings, n.summary())
			}
		case n.Verdict == Unknown && isNeeded:
			found.unknown = append(found.unknown, n.summary())
		case self.Publisher:
			found.behind = append(found.behind, n.summary())
		default:
			found.warnings = append(found.warnings, n.summary())
		}
	}
	return found
}

// isBehindUnexplained reports whether this node is behind for a reason that its
// local problems do not give already.
func isBehindUnexplained(self *Node, local []problem.Problem) bool {
	isDisagreement := func(p problem.Problem) bool { return p.Code == problem.LinkDisagrees }
	return self.Verdict == Behind && !self.Report.hasProblems() && !slices.ContainsFunc(local, isDisagreement)
}

// doubtsOf returns the reasons why this node may have missed changes.
func doubtsOf(self *Node, others []Node, local Local) []problem.Problem {
	switch {
	case local.Stopped:
		return []problem.Problem{{Code: problem.DaemonStopped}}
	case len(local.Silent) > 0:
		return local.Silent
	case !self.Publisher && allPublishersAreUnknown(others):
		return []problem.Problem{{Code: problem.NoPublisherHeard}}
	}
	return nil
}

// allPublishersAreUnknown leaves out those that are reached by hand or are
// asleep, and is false if no others remain.
func allPublishersAreUnknown(nodes []Node) bool {
	found := false
	for _, n := range nodes {
		if !n.Publisher || n.ByHand || n.Asleep {
			continue
		}
		if n.Verdict != Unknown {
			return false
		}
		found = true
	}
	return found
}

// firstFewNodes replaces all but the first few problems by their count.
func firstFewNodes(problems []problem.Problem) []problem.Problem {
	const maxListed = 3
	if len(problems) <= maxListed {
		return problems
	}
	more := problem.Problem{Code: problem.MoreNodes, Count: len(problems) - maxListed}
	return append(problems[:maxListed], more)
}
