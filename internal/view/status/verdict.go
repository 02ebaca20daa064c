package status

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Node is the verdict on one node of the network.
type Node = heartbeat.Node

// Evidence is what a verdict rests on, besides the node's own problems.
type Evidence struct {
	// Nodes has this node first.
	Nodes []Node
	// Stopped says that the daemon that worked the links is not running.
	Stopped bool
	// Silent lists the links that have not been heard for longer than they should.
	Silent []string
}

// Judge sets the verdict of a diagnosed report. A publisher answers for every
// node. Any other answers for itself, which it cannot without recent word from
// its neighbours and the publishers. What comes only by hand is never waited for.
func (r *Report) Judge(evidence Evidence) {
	r.Nodes = evidence.Nodes
	self := &r.Nodes[0]
	var behind, unknown, aside []string
	if self.Verdict == heartbeat.Behind && len(self.Report.Problems) == 0 && !slices.ContainsFunc(r.Links, func(l Link) bool { return l.Disagreement != "" }) {
		behind = append(behind, "this node is behind: "+self.Problem)
	}
	vouched, cutOff := false, false
	for _, n := range r.Nodes[1:] {
		if n.Publisher && !n.ByHand {
			vouched, cutOff = vouched || n.Verdict != heartbeat.Unknown, cutOff || n.Verdict == heartbeat.Unknown
		}
		text := fmt.Sprintf("node %s is %s: %s", Label(n.Address, n.Name), n.Verdict, n.Problem)
		switch {
		case n.Verdict == heartbeat.InStep:
			r.Settling = r.Settling || n.Settling && self.Publisher
		case n.ByHand && n.LastHeard.IsZero():
		case n.Verdict == heartbeat.Unknown && !n.ByHand && (self.Publisher || n.Neighbour || n.Publisher):
			unknown = append(unknown, text)
		case self.Publisher && !n.ByHand:
			behind = append(behind, text)
		default:
			aside = append(aside, text)
		}
	}
	doubt := evidence.Silent
	if evidence.Stopped {
		doubt = []string{"the daemon is not running, so nothing comes or goes; start it"}
	}
	if len(doubt) == 0 && cutOff && !vouched && !self.Publisher {
		doubt = []string{"there is no recent word of a publisher"}
	}
	if self.Verdict == heartbeat.InStep && (evidence.Stopped || len(doubt) > 0 && !self.Publisher) {
		self.Verdict, self.Problem = heartbeat.Unknown, doubt[0]
	}
	r.Settling = r.Settling || self.Settling
	switch {
	case len(r.Problems)+len(behind) > 0:
		r.Verdict = heartbeat.Behind
	case len(doubt)+len(unknown) > 0:
		r.Verdict = heartbeat.Unknown
	default:
		r.Verdict = heartbeat.InStep
	}
	// The first reports follow a connection within moments.
	r.Settling = r.Settling && r.Verdict == heartbeat.InStep || len(r.Problems) == 0 && r.Verdict != heartbeat.InStep &&
		slices.ContainsFunc(r.Links, func(l Link) bool { return l.State == Connected && r.Time.Sub(l.LastSession) < 3*time.Second })
	r.Problems = append(r.Problems, slices.Concat(doubt, fewNodes(behind), fewNodes(unknown))...)
	r.Warnings, r.InStep = append(r.Warnings, fewNodes(aside)...), r.Verdict == heartbeat.InStep
}

func fewNodes(texts []string) []string {
	const maxListed = 3
	if more := len(texts) - maxListed; more > 0 {
		return append(texts[:maxListed], fmt.Sprintf("the same holds of %s; see \"fnsrelay nodes\"", Plural(more, "more node")))
	}
	return texts
}

// Label returns an address with its name, if it has one.
func Label(address pkt.Address, name string) string {
	if name == "" {
		return address.String()
	}
	return fmt.Sprintf("%s (%s)", address, name)
}

// WriteNodes writes the table of nodes for a terminal.
func (r *Report) WriteNodes(w io.Writer) error {
	s := section{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	s.row("NODE", "NAME", "VERSION", "VERDICT", "LAG", "LAST HEARD", "PROBLEM")
	for _, n := range r.Nodes {
		var remarks []string
		if n.Problem != "" {
			remarks = append(remarks, n.Problem)
		}
		if len(n.Without) > 0 {
			remarks = append(remarks, "(does not take "+few(n.Without)+")")
		}
		if n.Report != nil && len(n.Report.Notes) > 0 {
			remarks = append(remarks, "("+few(n.Report.Notes)+")")
		}
		s.row(n.Address.String(), n.Name, n.Version, string(n.Verdict), r.Lag(n), r.Heard(n), strings.Join(remarks, " "))
	}
	return s.Flush()
}
