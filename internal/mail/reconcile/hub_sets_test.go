package reconcile_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func shopBehindHub(peer string) string {
	const set = "\nareas = [\"SET.SHOP\"]\n[[set]]\nname = \"shop\"\nkeys = [\"publisher.pub.pem\"]\nmirror = \"shop\"\n"
	return behindHub(fmt.Sprintf("%q", peer)) + set
}

// newShopHub returns a hub that holds all of a release for the mirror.
func newShopHub(t *testing.T) (h *hub, mirror *nodetest.Node, files settest.Files) {
	primary := nodetest.New(t, "1:100/1", shopBehindHub("1:100/2"))
	mirror = nodetest.New(t, "1:100/2", shopBehindHub("1:100/1"))
	files = settest.Files{"film": settest.Noise(1, 3<<20)}
	primary.Check(releasetest.Release(primary.Node, files, nodetest.PublisherKey(), primary.Clock))
	h = &hub{
		self:    nodetest.New(t, hubAddress, ""),
		nodes:   []*nodetest.Node{primary, mirror},
		held:    map[*nodetest.Node][]*pkt.Message{},
		holding: true,
	}
	h.carry()
	return h, mirror, files
}

// pass delivers the first few of the messages that are held for a node.
func (h *hub) pass(to *nodetest.Node, count int) {
	count = min(count, len(h.held[to]))
	h.deliver(to, h.held[to][:count]...)
	h.held[to] = h.held[to][count:]
}

// drain delivers all echomail in portions, with a round after each.
func (h *hub) drain(t *testing.T, to *nodetest.Node, portion int, want settest.Files) {
	t.Helper()
	for range 200 {
		h.pass(to, portion)
		to.Check(to.Sets.Find(releasetest.Name).Advance(t.Context()))
		if want.Compare(to.Path("shop")) == nil {
			return
		}
		h.rounds(1)
	}
	t.Fatal("the set never arrives")
}

func TestSetCrossesASlowHubOnce(t *testing.T) {
	testenv.Slow(t, "it steps through many rounds")
	t.Parallel()
	for _, portion := range []int{1, 20} {
		h, mirror, files := newShopHub(t)
		once := h.echomail
		h.pass(mirror, portion)
		mirror.Check(mirror.Links[0].Reconciler.Open()) // not even at the operator's request
		h.rounds(2)
		h.drain(t, mirror, portion, files)
		if h.echomail > once*13/10 {
			t.Errorf("in portions of %d, a set of %d messages took %d", portion, once, h.echomail)
		}
	}
}

func TestObjectsThatAHubLosesAreResentOnce(t *testing.T) {
	testenv.Slow(t, "it steps through many rounds")
	t.Parallel()
	for name, lose := range map[string]func([]*pkt.Message) []*pkt.Message{
		"the start":  func(all []*pkt.Message) []*pkt.Message { return all[5:] },
		"the middle": func(all []*pkt.Message) []*pkt.Message { return append(all[:10], all[30:]...) },
		"the end":    func(all []*pkt.Message) []*pkt.Message { return all[:20] },
		"everything": func([]*pkt.Message) []*pkt.Message { return nil },
	} {
		h, mirror, files := newShopHub(t)
		once := h.echomail
		h.held[mirror] = lose(h.held[mirror])
		h.drain(t, mirror, 20, files)
		if h.echomail > once*23/10 {
			t.Errorf("with %s lost, a set of %d messages took %d", name, once, h.echomail)
		}
	}
}

// netmailOver lets time pass, and counts what the nodes send meanwhile.
func (h *hub) netmailOver(span time.Duration) (count int) {
	const step = 5 * time.Minute
	for range span / step {
		for _, n := range h.nodes {
			n.Clock = n.Clock.Add(step)
			n.Check(n.Links[0].Reconciler.OpenDueRounds())
		}
		for more := true; more; {
			more = false
			for i, from := range h.nodes {
				for _, file := range from.MailFor(h.self) {
					more = true
					for m, err := range wire.Unpack(file.Content) {
						if _, isEchomail := nodetest.Must(m, err).Area(); isEchomail {
							continue
						}
						count++
						if len(h.nodes) == 2 {
							h.deliver(h.nodes[1-i], m)
						}
					}
				}
			}
		}
	}
	return count
}

func TestIdleNodesSendAHubLittleNetmail(t *testing.T) {
	h, primary, b, _ := newHub(t)
	h.nodes = h.nodes[:2]
	h.carry()
	for _, n := range h.nodes {
		n.Check(n.Bootstrap.Skip())
	}
	h.rounds(3)
	if count := h.netmailOver(24 * time.Hour); count == 0 || count > 24 {
		t.Errorf("%d netmails in an idle day", count)
	}

	// netmailOver loses echomail. That must be noticed without the long pause.
	primary.Publish(demo.Lookup("shop", 1))
	h.netmailOver(15 * time.Minute)
	if !b.Clock.After(b.Status().Links[0].LastAgreement) || h.netmailOver(10*time.Minute) == 0 {
		t.Error("a lost change starts no rounds")
	}

	h.nodes = h.nodes[:1]
	if count := h.netmailOver(24 * time.Hour); count == 0 || count > 12 {
		t.Errorf("%d netmails in a day for a node that is off", count)
	}
}
