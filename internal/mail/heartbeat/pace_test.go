package heartbeat_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestHeartbeatsCrossTwentyHopsInTime(t *testing.T) {
	testenv.Slow(t, "it steps 21 nodes through several heartbeats")
	t.Parallel()
	const hops = 20
	w := chain(t, hops+1, "", "")
	for i := range hops {
		connect(w.nodes[i], w.nodes[i+1])
	}
	// The nodes are stepped from the first to the last, so a report that goes
	// the other way waits for a step at every hop.
	w.run(2 * every)
	for range 4 * every / time.Second {
		w.run(time.Second)
		w.expect(0, hops, heartbeat.InStep, "")
		w.expect(hops, 0, heartbeat.InStep, "")
	}
}

func TestRelayCannotProlongAReportWhereThereIsNoHub(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	leaf := w.nodes[1]
	leaf.Heading = ""
	start(leaf, link(0, ""))
	w.run(2 * time.Second)
	w.down[leaf] = true
	report := *w.expect(0, 1, heartbeat.InStep, "").Report
	report.Serial++
	sealed := nodetest.Must(heartbeat.Seal(&report, w.keyOf(1)))
	body := nodetest.Must(json.Marshal(map[string]any{"reports": [][]byte{sealed}, "via_hub": []int{0}}))
	from := leaf.Config.Addresses[0]
	nodetest.Must(w.nodes[0].Heartbeats.Handle(netmail.Message{From: from, Link: from, Body: body}))
	w.nodes[0].Clock = w.nodes[0].Clock.Add(3 * time.Minute)
	w.expect(0, 1, heartbeat.Unknown, "no report since")
}

// foreignHub is another program's tosser, with nodes that all name each other.
type foreignHub struct {
	*network
	self       *nodetest.Node // only to be packed for
	byCommands bool           // the nodes have no daemon, and start anew at each step
	netmailTo  map[*nodetest.Node]int
}

const hubNumber = 9

func newForeignHub(t *testing.T, count int, heading string) *foreignHub {
	h := &foreignHub{
		network:   &network{t: t, down: map[*nodetest.Node]bool{}},
		self:      nodetest.New(t, address(hubNumber), ""),
		netmailTo: map[*nodetest.Node]int{},
	}
	for i := range count {
		n := nodetest.New(t, address(i), "")
		n.Heading = heading
		n.Clock = h.self.Clock
		start(n, hubLink(i, count))
		h.nodes = append(h.nodes, n)
	}
	h.nodes[0].Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	h.pass(time.Minute, 5*time.Second)
	h.expectAllInStep()
	clear(h.netmailTo)
	return h
}

func hubLink(node, count int) string {
	var peers []string
	for i := range count {
		if i != node {
			peers = append(peers, fmt.Sprintf("%q", address(i)))
		}
	}
	return nodetest.Link(address(hubNumber), "packing = \"none\"\nreconcile_with = ["+strings.Join(peers, ",")+"]") +
		"[spool]\ninbound = \"in\"\noutbound = \"out\"\n"
}

// pass lets time go by in steps, at each of which the hub carries all the mail.
func (h *foreignHub) pass(span, step time.Duration) {
	for range span / step {
		for _, n := range h.nodes {
			n.Clock = n.Clock.Add(step)
		}
		for i, n := range h.nodes {
			if !h.down[n] {
				h.work(i)
				h.carryFrom(n)
			}
		}
	}
}

func (h *foreignHub) work(i int) {
	n := h.nodes[i]
	if h.byCommands {
		n.Restart(hubLink(i, len(h.nodes)))
		n.Check(n.RunOnce(context.Background()))
		return
	}
	n.Check(errors.Join(n.Links[0].Reconciler.OpenDueRounds(), n.Mirrors[0].CatchUp(context.Background())))
	n.Check(errors.Join(n.Bootstrap.Review(), n.Heartbeats.Maintain()))
}

func (h *foreignHub) carryFrom(from *nodetest.Node) {
	for _, file := range from.MailFor(h.self) {
		for m, err := range wire.Unpack(file.Content) {
			from.Check(err)
			_, isEchomail := m.Area()
			for _, to := range h.nodes {
				if isEchomail && to != from {
					h.deliver(to, m)
				} else if !isEchomail && m.To == to.Config.Addresses[0].NetNode() {
					h.netmailTo[to]++
					h.deliver(to, m)
				}
			}
		}
	}
}

func (h *foreignHub) deliver(to *nodetest.Node, m *pkt.Message) {
	if h.down[to] {
		return
	}
	header := pkt.Header{From: h.self.Config.Addresses[0], To: to.Config.Addresses[0]}
	to.Toss(spool.File{Name: "00000001.pkt", Content: nodetest.Must(wire.Pack(header, m))})
	to.Check(to.Heartbeats.Flush())
}

func (h *foreignHub) expectNetmail(least, most int) {
	h.t.Helper()
	total := 0
	for _, count := range h.netmailTo {
		total += count
	}
	if total < least || total > most {
		h.t.Errorf("the hub carried %d netmails, want %d to %d", total, least, most)
	}
}

func TestIdlePairSendsAHubAtMost100NetmailsADay(t *testing.T) {
	t.Parallel()
	const pairs = 3
	h := newForeignHub(t, 3, "")
	for range 48 {
		h.pass(30*time.Minute, 5*time.Minute)
		h.expectAllInStep()
	}
	h.expectNetmail(pairs*24, pairs*100)

	// A change does not wait for the next heartbeat.
	h.nodes[0].Publish(demo.Lookup("shop", 2))
	h.pass(30*time.Second, 5*time.Second)
	h.expectAllInStep()
}

func TestCommandsSendAHubNoMoreThanDaemons(t *testing.T) {
	t.Parallel()
	h := newForeignHub(t, 2, "")
	h.byCommands = true
	h.pass(30*time.Minute, 10*time.Minute)
	clear(h.netmailTo)
	h.pass(6*time.Hour, 10*time.Minute)
	h.expectNetmail(6, 25)
	h.expect(0, 1, heartbeat.InStep, "")
}

func TestReportEveryHoldsThroughAHub(t *testing.T) {
	t.Parallel()
	h := newForeignHub(t, 2, "report_every = \"1m\"\n")
	h.pass(10*time.Minute, 15*time.Second)
	h.expectAllInStep()
	h.down[h.nodes[1]] = true
	h.pass(3*time.Minute, 15*time.Second)
	h.expect(0, 1, heartbeat.Unknown, "no report since")
}

func TestSilentNodeBehindAHubIsSentLessAndLess(t *testing.T) {
	t.Parallel()
	h := newForeignHub(t, 2, "")
	silent := h.nodes[1]
	h.down[silent] = true
	h.pass(3*time.Hour, 10*time.Minute)
	h.expect(0, 1, heartbeat.Unknown, "no report since")
	h.pass(21*time.Hour, 30*time.Minute)
	clear(h.netmailTo)
	h.pass(24*time.Hour, 30*time.Minute)
	h.expectNetmail(2, 8)

	h.down[silent] = false
	h.pass(time.Minute, 5*time.Second)
	h.expectAllInStep()
}

func TestOlderNodeBehindAHubIsSentEveryHeartbeat(t *testing.T) {
	t.Parallel()
	h := newForeignHub(t, 2, "")
	current, older := h.nodes[0], h.nodes[1]
	h.down[older] = true
	report := *h.expect(0, 1, heartbeat.InStep, "").Report
	report.HubEvery = 0
	key := h.keyOf(1)
	const minutes = 10
	for range minutes {
		report.Serial++
		report.Time = current.Clock
		h.hear(nodetest.Must(heartbeat.Seal(&report, key)))
		h.pass(time.Minute, 15*time.Second)
	}
	h.expectNetmail(minutes, 2*minutes)
}
