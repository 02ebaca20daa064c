package reconcile_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const (
	hubAddress = "1:100/10"
	backlog    = 71 // enough for buckets
)

var backlogRecords = sync.OnceValue(func() [][]byte {
	records := [][]byte{demo.Certificate(1)}
	for i := range backlog - 1 {
		records = append(records, demo.Lookup(fmt.Sprint("site", i), 1))
	}
	return records
})

// hub plays another tosser. It passes netmail on at once, and then echomail to
// all but its sender, unless it is holding or losing that.
type hub struct {
	self            *nodetest.Node // only to be packed for
	nodes           []*nodetest.Node
	holding, losing bool
	held            map[*nodetest.Node][]*pkt.Message
	echomail        int // messages that it was sent
}

func behindHub(peers string) string {
	return nodetest.Link(hubAddress, "packing = \"none\"\nreconcile_with = "+peers)
}

// newHub returns a hub with a primary that has published a backlog and names
// only the first of its two mirrors.
func newHub(t *testing.T) (h *hub, primary, b, c *nodetest.Node) {
	primary = nodetest.New(t, "1:100/1", behindHub(`"1:100/2"`))
	b, c = nodetest.New(t, "1:100/2", behindHub(`"1:100/1"`)), nodetest.New(t, "1:100/3", behindHub(`"1:100/1"`))
	primary.Publish(backlogRecords()...)
	return &hub{self: nodetest.New(t, hubAddress, ""), nodes: []*nodetest.Node{primary, b, c}, held: map[*nodetest.Node][]*pkt.Message{}}, primary, b, c
}

func (h *hub) deliver(to *nodetest.Node, messages ...*pkt.Message) {
	header := pkt.Header{From: h.self.Config.Addresses[0], To: to.Config.Addresses[0]}
	to.Toss(spool.File{Name: "00000001.pkt", Content: nodetest.Must(wire.Pack(header, messages...))})
}

func (h *hub) take(from *nodetest.Node) (took bool) {
	for _, file := range from.MailFor(h.self) {
		took = true
		for m, err := range wire.Unpack(file.Content) {
			_, isEchomail := nodetest.Must(m, err).Area()
			if isEchomail {
				h.echomail++
			}
			for _, to := range h.nodes {
				if !isEchomail && m.To == to.Config.Addresses[0].NetNode() {
					h.deliver(to, m)
				} else if isEchomail && to != from && !h.losing {
					h.held[to] = append(h.held[to], m)
				}
			}
		}
	}
	return took
}

// carry moves mail until there is none. Echomail waits for all the netmail.
func (h *hub) carry() {
	for more := true; more; {
		more = false
		for _, n := range h.nodes {
			more = h.take(n) || more
		}
	}
	for _, n := range h.nodes {
		if !h.holding && len(h.held[n]) > 0 {
			h.deliver(n, h.held[n]...)
			delete(h.held, n)
		}
	}
}

// rounds has every node open a round, so many times, a minute apart.
func (h *hub) rounds(count int) {
	for range count {
		for _, n := range h.nodes {
			n.Clock = n.Clock.Add(time.Minute)
			n.Links[0].Reconciler.Schedule(0)
			n.Check(n.Links[0].Reconciler.OpenDueRounds())
		}
		h.carry()
	}
}

func (h *hub) expectInStep(t *testing.T, mostMessages int) {
	t.Helper()
	h.rounds(1)
	for _, n := range h.nodes {
		if link := n.Status().Links[0]; !link.LastAgreement.Equal(n.Clock) || link.Disagreement != "" {
			t.Errorf("%s does not agree: %q", n.Config.Addresses[0], link.Disagreement)
		}
	}
	if h.echomail > mostMessages {
		t.Errorf("%d messages crossed the hub, want at most %d", h.echomail, mostMessages)
	}
	h.echomail = 0
}

// probes is what two mirrors may cost in two areas while nothing arrives.
const probes = 2 * 2 * 3

func TestDigestThatOvertakesTheBacklogResendsNothing(t *testing.T) {
	h, _, b, _ := newHub(t)
	b.Check(b.Links[0].Reconciler.Open()) // not even at the operator's request
	h.rounds(1)
	h.expectInStep(t, backlog)
}

func TestEchomailHeldForLongCostsOnlyProbes(t *testing.T) {
	h, _, _, _ := newHub(t)
	h.holding = true
	h.rounds(20)
	h.holding = false
	h.carry()
	h.expectInStep(t, backlog+probes)
}

func TestWipedNodesRefillInOneRoundAndShareIt(t *testing.T) {
	h, _, b, c := newHub(t)
	h.carry()
	h.expectInStep(t, backlog)
	for _, wiped := range [][]*nodetest.Node{{b}, {c}, {b, c}} {
		for _, n := range wiped {
			n.Wipe(behindHub(`"1:100/1"`))
		}
		h.holding = true
		h.rounds(2)
		h.holding = false
		h.carry()
		h.expectInStep(t, backlog)
	}
}

func TestLostBacklogFollowsItsProbeOnce(t *testing.T) {
	h, _, _, _ := newHub(t)
	h.losing = true
	h.carry()
	h.losing = false
	h.rounds(3)
	h.expectInStep(t, 2*backlog+probes)
}

func TestOperatorRepairsAtOnceWhatLaterMailHasPassed(t *testing.T) {
	h, primary, b, _ := newHub(t)
	h.carry()
	h.losing = true
	primary.Publish(demo.Lookup("shop", 1))
	h.carry()
	h.losing = false
	primary.Publish(demo.Lookup("later", 1))
	h.carry()
	b.Check(b.Links[0].Reconciler.Open())
	h.carry()
	h.expectInStep(t, backlog+3)
}

func TestHubThatPassesNothingOnIsBlamedAndTriedAgain(t *testing.T) {
	h, _, b, c := newHub(t)
	h.losing = true
	h.rounds(8)
	for _, n := range []*nodetest.Node{b, c} {
		if found := n.Status().Links[0].Disagreement; !strings.Contains(found, "fnsrelay areafix") {
			t.Errorf("disagreement: %q", found)
		}
	}
	h.losing = false
	b.Check(b.Links[0].Reconciler.Open())
	h.carry()
	h.expectInStep(t, 2*backlog+probes)
}

func TestEveryNamedPeerMustAgree(t *testing.T) {
	h, primary, _, _ := newHub(t)
	h.carry()
	primary.Check(primary.Flush())
	primary.Restart(behindHub(`["1:100/2", "1:100/3", "1:100/4"]`))
	h.rounds(1)
	if at := primary.Status().Links[0].LastAgreement; !at.IsZero() {
		t.Errorf("agreed at %v, though 1:100/4 has never answered", at)
	}
	h.nodes = append(h.nodes, nodetest.New(t, "1:100/4", behindHub(`"1:100/1"`)))
	h.rounds(3)
	h.expectInStep(t, 2*backlog+probes)
}
