package heartbeat

import (
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// scene is a chain of three nodes that are in step, until a test changes it.
type scene struct {
	Evidence
	primary, hub, leaf *Received
}

const tag = "FNS.DEMO.LOOKUP"

var (
	noon        = time.Date(2026, time.December, 18, 12, 0, 0, 0, time.UTC)
	primaryNode = pkt.Address{Zone: 1, Net: 100, Node: 1}
	hubNode     = pkt.Address{Zone: 1, Net: 100, Node: 2}
	leafNode    = pkt.Address{Zone: 1, Net: 100, Node: 3}
	otherNode   = pkt.Address{Zone: 1, Net: 100, Node: 4}
)

func linkTo(address pkt.Address) Link {
	return Link{Address: address, Peers: []Peer{{Address: address}}}
}

func newScene() *scene {
	inStep := func(address pkt.Address, links ...Link) *Received {
		return &Received{At: noon, Report: &Report{
			Addresses: []pkt.Address{address},
			Time:      noon,
			Every:     time.Minute,
			State:     State{Areas: []Area{{Tag: tag, Count: 10, Sum: 1}}, Links: links},
			Reached:   map[pkt.Address]time.Time{primaryNode: noon},
		}}
	}
	s := &scene{
		primary: inStep(primaryNode, linkTo(hubNode)),
		hub:     inStep(hubNode, linkTo(primaryNode), linkTo(leafNode)),
		leaf:    inStep(leafNode, linkTo(hubNode)),
	}
	s.Now = noon
	s.primary.Report.Areas[0].Published = true
	return s
}

func (s *scene) judgeAt(viewer pkt.Address) Judgement {
	for _, r := range []*Received{s.primary, s.hub, s.leaf} {
		r.Report.index()
		if r.Report.address() == viewer {
			s.Own = r.Report
		} else {
			s.Others = append(s.Others, r)
		}
	}
	return Judge(s.Evidence)
}

func lacksOne(r *Received)  { r.Report.Areas[0].Count-- }
func isOverdue(r *Received) { r.Report.Time = noon.Add(-Missed * time.Minute) }

func hasOlderPeer(r *Received, digests Verdict) {
	r.Report.Links = append(r.Report.Links, Link{Address: otherNode, Peers: []Peer{{Address: otherNode, Digests: digests}}})
}

// codes returns the code of each problem, followed by that of its first cause.
func codes(problems []problem.Problem) []problem.Code {
	var all []problem.Code
	for _, p := range problems {
		all = append(all, p.Code)
		if len(p.Causes) > 0 {
			all = append(all, p.Causes[0].Code)
		}
	}
	return all
}

type list = []problem.Code

var judgements = []struct {
	name     string
	viewer   pkt.Address
	change   func(*scene)
	want     Verdict
	settling bool
	problems list
	warnings list
}{
	{name: "all agree", viewer: primaryNode, change: func(*scene) {}, want: InStep},
	{
		name: "a publisher answers for a leaf that differs", viewer: primaryNode,
		change: func(s *scene) { lacksOne(s.leaf) },
		want:   Behind, problems: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "a hub only warns of it", viewer: hubNode,
		change: func(s *scene) { lacksOne(s.leaf) },
		want:   InStep, warnings: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "the leaf knows it itself", viewer: leafNode,
		change: func(s *scene) { lacksOne(s.leaf) },
		want:   Behind, problems: list{problem.SelfBehind, problem.AreaDiffers},
	}, {
		name: "a link's disagreement explains it already", viewer: leafNode,
		change: func(s *scene) {
			lacksOne(s.leaf)
			s.Local.Problems = []problem.Problem{{Code: problem.LinkDisagrees}}
		},
		want: Behind, problems: list{problem.LinkDisagrees},
	}, {
		name: "a change is on its way", viewer: primaryNode,
		change: func(s *scene) {
			lacksOne(s.leaf)
			s.primary.Report.Areas[0].Busy = true
		},
		want: InStep, settling: true,
	}, {
		name: "a stream does not excuse a leaf that never caught up", viewer: primaryNode,
		change: func(s *scene) {
			lacksOne(s.leaf)
			s.primary.Report.Areas[0].Busy = true
			s.leaf.Report.Reached = nil
		},
		want: Behind, problems: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "the hub withholds the area", viewer: primaryNode,
		change: func(s *scene) {
			s.leaf.Report.Areas = nil
			s.hub.Report.Links[1].Withholds = []string{tag}
		},
		want: InStep,
	}, {
		name: "the hub withholds an area that the leaf mirrors", viewer: primaryNode,
		change: func(s *scene) {
			s.leaf.Report.Areas = nil
			s.leaf.Report.Mirrors = []string{"FNS.DEMO.*"}
			s.hub.Report.Links[1].Withholds = []string{tag}
		},
		want: Behind, problems: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "a listed mirror takes nothing of the network", viewer: primaryNode,
		change: func(s *scene) {
			s.primary.Report.Areas[0].Listed = []pkt.Address{leafNode}
			s.leaf.Report.Areas = nil
			s.leaf.Report.Links[0].Refuses = []string{tag}
			s.hub.Report.Links[1].Withholds = []string{tag}
		},
		want: Behind, problems: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "a start time has passed since the leaf's report", viewer: primaryNode,
		change: func(s *scene) {
			s.leaf.Report.Time = noon.Add(-time.Minute)
			s.leaf.Report.Areas[0].Start = noon.Add(-30 * time.Second).Unix()
		},
		want: Behind, problems: list{problem.NodeBehind, problem.StartPassed},
	}, {
		name: "the hub's report still has a disagreement that the leaf knows to be over", viewer: leafNode,
		change: func(s *scene) {
			s.hub.Report.Links[1].Peers[0].Disagreement = "digests differed"
			s.leaf.Report.Links[0].State = "connected"
		},
		want: InStep,
	}, {
		name: "the leaf is fetching a release", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Report.Areas[0].Pending = true },
		want:   InStep, settling: true,
	}, {
		name: "the leaf fell silent while it was fetching a release", viewer: primaryNode,
		change: func(s *scene) {
			s.leaf.At = noon.Add(-time.Minute)
			s.leaf.Report.Areas[0].Pending = true
		},
		want: Behind, problems: list{problem.NodeBehind, problem.ReleasePending},
	}, {
		name: "the publisher has yet to publish a timed record that the others serve", viewer: leafNode,
		change: func(s *scene) {
			timed := Area{Tag: "DUE.DEMO.LOOKUP", Count: 1, Sum: 2}
			for _, r := range []*Received{s.hub, s.leaf} {
				r.Report.Areas = []Area{timed, {Tag: tag, Count: 11, Sum: 3}}
			}
			timed.Start = noon.Add(-time.Minute).Unix()
			s.primary.Report.Areas = slices.Insert(s.primary.Report.Areas, 0, timed)
		},
		want: InStep, warnings: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "the publisher ran once, long ago", viewer: hubNode,
		change: func(s *scene) {
			s.primary.Report.Transient = true
			isOverdue(s.primary)
			s.Local.Problems = []problem.Problem{{Code: problem.LinkDown, Node: primaryNode}}
		},
		want: InStep, warnings: list{problem.LinkDown, problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "the leaf lacks what that publisher left", viewer: leafNode,
		change: func(s *scene) {
			s.primary.Report.Transient = true
			isOverdue(s.primary)
			lacksOne(s.leaf)
			s.leaf.Report.Reached = nil
		},
		want:     Behind,
		problems: list{problem.SelfBehind, problem.AreaDiffers},
		warnings: list{problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "the publisher is beyond a stick", viewer: leafNode,
		change: func(s *scene) {
			isOverdue(s.primary)
			s.hub.Report.Links[0].ByHand = true
		},
		want: InStep, warnings: list{problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "the leaf's clock is behind", viewer: primaryNode,
		change: func(s *scene) {
			s.primary.Report.Links[0].State = "connected"
			s.hub.Report.Links[1].State = "connected"
			s.leaf.Report.Time = noon.Add(-time.Hour)
		},
		want: Unknown, problems: list{problem.NodeUnknown, problem.ClockBehind},
	}, {
		name: "the leaf shows an earlier release", viewer: primaryNode,
		change: func(s *scene) {
			s.primary.Report.Areas[0].Meanwhile = new(uint64(2))
			s.leaf.Report.Areas[0].Meanwhile = new(uint64(1))
		},
		want: Behind, problems: list{problem.NodeBehind, problem.EarlierRelease},
	}, {
		name: "the leaf reports a problem", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Report.Problems = []string{"the disk is full"} },
		want:   Behind, problems: list{problem.NodeBehind, problem.OwnProblems},
	}, {
		name: "the hub disagrees with the leaf", viewer: primaryNode,
		change: func(s *scene) { s.hub.Report.Links[1].Peers[0].Disagreement = "differs" },
		want:   Behind, problems: list{problem.NodeBehind, problem.NeighbourDisagrees},
	}, {
		name: "a leaf that is behind does not make the hub seem so", viewer: primaryNode,
		change: func(s *scene) {
			lacksOne(s.leaf)
			s.leaf.Report.Links[0].Peers[0].Disagreement = "differs"
		},
		want: Behind, problems: list{problem.NodeBehind, problem.AreaDiffers},
	}, {
		name: "a leaf has as many items, in other versions", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Report.Areas[0].Sum++ },
		want:   Behind, problems: list{problem.NodeBehind, problem.VersionDiffers},
	}, {
		name: "an overdue report proves no difference", viewer: primaryNode,
		change: func(s *scene) {
			lacksOne(s.leaf)
			isOverdue(s.leaf)
		},
		want: Unknown, problems: list{problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "a node that is reached by hand is not waited for", viewer: hubNode,
		change: func(s *scene) {
			isOverdue(s.leaf)
			s.hub.Report.Links[1].ByHand = true
		},
		want: InStep, warnings: list{problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "no publisher is heard", viewer: leafNode,
		change: func(s *scene) { isOverdue(s.primary) },
		want:   Unknown, problems: list{problem.NoPublisherHeard, problem.NodeUnknown, problem.ReportOverdue},
	}, {
		name: "the leaf has a new key", viewer: primaryNode,
		change: func(s *scene) { s.leaf.HasRival = true },
		want:   Unknown, problems: list{problem.NodeUnknown, problem.KeyChanged},
	}, {
		name: "another node claims the leaf's address", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Contender = s.hub.Report },
		want:   Unknown, problems: list{problem.NodeUnknown, problem.AddressContested},
	}, {
		name: "two machines are the leaf", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Twins = noon },
		want:   Unknown, problems: list{problem.NodeUnknown, problem.NodeTwins},
	}, {
		name: "the leaf's clock is ahead", viewer: primaryNode,
		change: func(s *scene) { s.leaf.Report.Time = noon.Add(time.Hour) },
		want:   Unknown, problems: list{problem.NodeUnknown, problem.ClockAhead},
	}, {
		name: "an expected node has just connected", viewer: primaryNode,
		change: func(s *scene) {
			s.Expected = []pkt.Address{otherNode}
			s.Local.JustConnected = true
		},
		want: Unknown, settling: true, problems: list{problem.NodeUnknown, problem.NeverReported},
	}, {
		name: "an expected node is forgotten", viewer: primaryNode,
		change: func(s *scene) {
			s.Expected = []pkt.Address{otherNode}
			s.Forgotten = map[pkt.Address]bool{otherNode: true}
		},
		want: InStep,
	}, {
		name: "an older node agrees with the hub", viewer: primaryNode,
		change: func(s *scene) { hasOlderPeer(s.hub, InStep) },
		want:   InStep,
	}, {
		name: "an older node agrees with a hub that differs", viewer: primaryNode,
		change: func(s *scene) {
			hasOlderPeer(s.hub, InStep)
			lacksOne(s.hub)
		},
		want:     Behind,
		problems: list{problem.NodeBehind, problem.AreaDiffers, problem.NodeUnknown, problem.AgreesWithBehind},
	}, {
		name: "the daemon is stopped", viewer: primaryNode,
		change: func(s *scene) { s.Local.Stopped = true },
		want:   Unknown, problems: list{problem.DaemonStopped},
	}, {
		name: "a difference outweighs a doubt", viewer: hubNode,
		change: func(s *scene) {
			s.Local.Problems = []problem.Problem{{Code: problem.LinkDown}}
			s.Local.Silent = []problem.Problem{{Code: problem.LinkSilent}}
		},
		want: Behind, problems: list{problem.LinkDown, problem.LinkSilent},
	},
}

func TestJudge(t *testing.T) {
	for _, c := range judgements {
		t.Run(c.name, func(t *testing.T) {
			s := newScene()
			c.change(s)
			got := s.judgeAt(c.viewer)
			if got.Verdict != c.want || got.Settling != c.settling {
				t.Errorf("got %s and settling %v, want %s and %v", got.Verdict, got.Settling, c.want, c.settling)
			}
			if !slices.Equal(codes(got.Problems), c.problems) || !slices.Equal(codes(got.Warnings), c.warnings) {
				t.Errorf("got %v and %v, want %v and %v", codes(got.Problems), codes(got.Warnings), c.problems, c.warnings)
			}
		})
	}
}
