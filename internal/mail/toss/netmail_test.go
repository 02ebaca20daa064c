package toss_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const personal = "\x01X-ODD: kept\rHello,\n\x8d there\r"

var fromNeighbour = pkt.Header{From: address("1:100/1"), To: address("1:100/2")}

func netmailTo(to string) *pkt.Message {
	m := &pkt.Message{ToName: "Sysop", FromName: "Sysop", Subject: "to " + to, Text: []byte(personal)}
	m.SetAddresses(address("1:100/1"), address(to))
	return m
}

// hub returns 1:100/2, which reaches zone 2 through 1:100/3, and that gate.
func hub(t *testing.T) (hub, gate *nodetest.Node) {
	return nodetest.New(t, "1:100/2", nodetest.Link("1:100/1", `routes = ["3:*"]`)+nodetest.Link("1:100/3", bare+"\nroutes = [\"2:*\"]")),
		nodetest.New(t, "1:100/3", "")
}

func TestNetmailForAnotherZoneIsFiledUnderTheNextHop(t *testing.T) {
	n, gate := hub(t)
	// The second must not spoil the first, which is already in the outbound.
	for _, to := range []string{"2:200/7.1", "2:200/8"} {
		n.Toss(packet(fromNeighbour, netmailTo(to)))
		n.Check(n.RunOnce(context.Background()))
	}
	if others, _ := filepath.Glob(n.Config.Spool.Outbound + ".*"); len(others) > 0 {
		t.Errorf("filed in %v", others)
	}
	var arrived []string
	for _, file := range n.MailFor(gate) {
		header, messages := open(file)
		m := messages[0]
		from, to := m.Addresses(header, header.To)
		arrived = append(arrived, from.String()+" "+to.String())
		if m.To != address("1:100/3").NetNode() || !bytes.Contains(m.Text, []byte(personal)) || !slices.Equal(m.Vias(), []pkt.Address{address("1:100/2")}) {
			t.Errorf("forwarded to %s as %q", m.To, m.Text)
		}
	}
	if want := []string{"1:100/1 2:200/7.1", "1:100/1 2:200/8"}; !slices.Equal(arrived, want) {
		t.Errorf("got %q", arrived)
	}
}

func TestNetmailThatCannotGoOnIsSetAside(t *testing.T) {
	seenHere := netmailTo("2:200/7")
	seenHere.Text = append(seenHere.Text, "\x01Via 1:100/2 @20261201.000000.UTC fnsrelay 1\r"...)
	for reason, m := range map[string]*pkt.Message{"no route to 9:9/9": netmailTo("9:9/9"), "been here before": seenHere, "straight back": netmailTo("3:1/1")} {
		n, gate := hub(t)
		n.Toss(packet(fromNeighbour, m))
		if expectSetAside(t, n, reason); len(n.MailFor(gate)) > 0 {
			t.Errorf("%s: sent on as well", reason)
		}
	}
}

func TestMailThatIsNotOursIsKeptOnceForAnotherTosser(t *testing.T) {
	n, _ := hub(t)
	sent := []*pkt.Message{netmailTo("1:100/2"), {ToName: "All", Text: []byte("AREA:CHAT\r" + personal)}}
	n.Toss(packet(fromNeighbour, sent...), packet(fromNeighbour, sent...))
	paths := nodetest.Must(toss.MailIn(n.Config.Spool.Foreign))
	if len(paths) != 1 || !strings.Contains(strings.Join(n.Status().Warnings, ""), "other mail") {
		t.Fatalf("kept %v; status says %q", paths, n.Status().Warnings)
	}
	_, kept := open(spool.File{Content: nodetest.Must(os.ReadFile(paths[0]))})
	if !slices.EqualFunc(kept, sent, func(a, b *pkt.Message) bool { return bytes.Equal(a.Text, b.Text) }) {
		t.Errorf("kept %v", kept)
	}
}
