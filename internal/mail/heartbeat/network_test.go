package heartbeat_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

var demo = nodetest.Demo()

const every = 10 * time.Second

// network is daemons that are stepped together, half a second at a time.
type network struct {
	t     testing.TB
	nodes []*nodetest.Node
	down  map[*nodetest.Node]bool
}

func address(i int) string { return fmt.Sprintf("1:100/%d", i+1) }

func link(i int, more string) string {
	return nodetest.Link(address(i), "password = \"a-long-test-password\"\nhost = \"127.0.0.1:1\"\n"+more)
}

// chain links each node to the next, with more TOML for the last link at each end.
func chain(t testing.TB, count int, upper, lower string) *network {
	w := &network{t: t, down: map[*nodetest.Node]bool{}}
	for i := range count {
		tables := ""
		if i == count-1 {
			tables = link(i-1, lower)
		} else if i > 0 {
			tables = link(i-1, "")
		}
		if i == count-2 {
			tables += link(i+1, upper)
		} else if i < count-1 {
			tables += link(i+1, "")
		}
		n := nodetest.New(t, address(i), "")
		n.Heading = fmt.Sprintf("report_every = %q\n", every)
		w.nodes = append(w.nodes, n)
		n.Clock = w.nodes[0].Clock
		start(n, tables)
	}
	w.nodes[0].Publish(demo.Certificate(1), demo.Lookup("shop", 1), demo.Error(704, 1))
	w.run(8 * time.Second)
	return w
}

func start(n *nodetest.Node, tables string) {
	n.Check(n.Flush())
	n.Restart(tables)
	n.Check(n.BecomeDaemon(n.Clock))
	for _, l := range n.Links {
		l.Reconciler.Schedule(0)
	}
}

func (w *network) step() {
	for _, n := range w.nodes {
		if n.Clock = n.Clock.Add(500 * time.Millisecond); w.down[n] {
			continue
		}
		for _, l := range n.Links {
			n.Check(l.Reconciler.OpenDueRounds())
		}
		_ = n.Mirrors[0].CatchUp(context.Background()) // a stall is for the report to tell
		n.Check(errors.Join(n.Bootstrap.Review(), n.Heartbeats.Maintain()))
		for _, other := range w.nodes {
			if !w.down[other] && n.Link(other.Config.Addresses[0]) != nil {
				other.Toss(n.MailFor(other)...)
			}
		}
	}
}

func (w *network) run(d time.Duration) {
	for range d / (500 * time.Millisecond) {
		w.step()
	}
}

// expect checks what one node says of another, and returns that.
func (w *network) expect(viewer, subject int, verdict heartbeat.Verdict, problem string) heartbeat.Node {
	w.t.Helper()
	nodes := w.nodes[viewer].Status().Nodes
	i := slices.IndexFunc(nodes, func(n heartbeat.Node) bool { return n.Address.String() == address(subject) })
	if i < 0 {
		w.t.Fatalf("%s does not list %s", address(viewer), address(subject))
	}
	if n := nodes[i]; n.Verdict != verdict || !strings.Contains(n.Problem.String(), problem) {
		w.t.Fatalf("%s says that %s is %s: %s; want %s: %s", address(viewer), n.Address, n.Verdict, n.Problem, verdict, problem)
	}
	return nodes[i]
}

func (w *network) expectAllInStep() {
	w.t.Helper()
	for viewer, n := range w.nodes {
		for subject := range w.nodes {
			w.expect(viewer, subject, heartbeat.InStep, "")
		}
		if report := n.Status(); !report.InStep {
			w.t.Fatalf("%s: %q", address(viewer), report.Problems)
		}
	}
}

// hear hands the first node reports, as if from the second.
func (w *network) hear(sealed ...[]byte) { w.hearFrom(w.nodes[1].Config.Addresses[0], sealed...) }

func (w *network) hearFrom(from pkt.Address, sealed ...[]byte) {
	body := nodetest.Must(json.Marshal(map[string][][]byte{"reports": sealed}))
	nodetest.Must(w.nodes[0].Heartbeats.Handle(netmail.Message{From: from, Link: from, Body: body}))
}
