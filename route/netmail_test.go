package route

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

var noon = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)

// send carries netmail by the first hop that is up. It returns each hop as
// "link(header's addressee)", and then how the journey ended.
func (n *network) send(node *Table, to pkt.Address) string {
	var journey []string
	m, from := &pkt.Message{Text: []byte("body\r")}, node.main()
	for !node.IsLocal(to) {
		hops := node.NextHops(to)
		i := slices.IndexFunc(hops, func(hop pkt.Address) bool { return n.node(node, hop) != nil })
		switch {
		case node.Looped(m):
			return strings.Join(append(journey, "looped"), " ")
		case i < 0:
			return strings.Join(append(journey, "unroutable"), " ")
		}
		node.Relay(m, from, to, hops[i], noon, "test", "1")
		journey = append(journey, fmt.Sprintf("%v(%v)", hops[i], m.To))
		header := pkt.Header{From: node.Local(hops[i]), To: hops[i]}
		node = n.node(node, hops[i])
		from, to = m.Addresses(header, node.main())
	}
	return strings.Join(append(journey, fmt.Sprintf("from %v to %v", from, to)), " ")
}

func wantJourney(t *testing.T, n *network, origin int, to, want string) {
	t.Helper()
	if got := n.send(n.nodes[origin], address(to)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestNetmailThroughGates(t *testing.T) {
	n := threeZones()
	wantJourney(t, n, 0, "3:100/3.1", "1:100/2(100/2) 2:100/1(100/1) 2:100/3(100/3) 3:100/3(100/3) 3:100/3.1(100/3) from 1:100/1 to 3:100/3.1")
	wantJourney(t, n, 8, "1:100/1", "3:100/3(100/3) 3:100/1(100/1) 2:100/1(100/1) 1:100/2(100/1) 1:100/1(100/1) from 3:100/3.1 to 1:100/1")
	n.down = [][2]*Table{{n.nodes[0], n.nodes[1]}}
	wantJourney(t, n, 0, "3:100/2", "1:100/3(100/3) 2:100/2(100/2) 2:100/3(100/3) 3:100/2(100/2) from 1:100/1 to 3:100/2")
	wantJourney(t, n, 6, "4:1/1", "3:100/1(100/1) unroutable")
}

func TestNetmailAndTheFakenet(t *testing.T) {
	n := fakenet()
	wantJourney(t, n, 4, "1:234/5.1", "1:234/5(234/5) 1:23450/1(23450/1) from 1:234/6 to 1:23450/1")
	wantJourney(t, n, 0, "1:234/6", "1:23450/0(234/6) 1:234/6(234/6) from 1:234/5.1 to 1:234/6")
	wantJourney(t, n, 0, "1:23450/2", "1:23450/0(23450/2) 1:23450/2(23450/2) from 1:23450/1 to 1:23450/2")
	wantJourney(t, n, 0, "1:23450/3", "1:23450/0(23450/3) 1:234/5.3(234/5) from 1:234/5.1 to 1:234/5.3")
	wantJourney(t, n, 0, "1:23450/0", "1:23450/0(23450/0) from 1:23450/1 to 1:23450/0")
	wantJourney(t, n, 0, "1:23450/9", "1:23450/0(23450/9) unroutable")
}

func TestLoopIsCaught(t *testing.T) {
	n := &network{nodes: []*Table{table("1:1/1", "1:1/2 *"), table("1:1/2", "1:1/1 *")}}
	wantJourney(t, n, 0, "1:1/9", "1:1/2(1/9) 1:1/1(1/9) looped")

	m := new(pkt.Message)
	for hops := range maxVias + 1 {
		if got := n.nodes[0].Looped(m); got != (hops == maxVias) {
			t.Errorf("after %d hops, Looped is %v", hops, got)
		}
		m.AddVia(address("2:1/1"), noon, "test", "1") // our number, in another zone
	}
}

func TestRelayChangesOnlyAddressesAndVia(t *testing.T) {
	const body = "\x01INTL 2:345/6 1:123/4\r\x01UNKNOWN: kept\r\x01FMPT 5\rtext\n\x8d\r"
	m := &pkt.Message{Text: []byte(body)}
	table("3:3/3 1:123/1").Relay(m, address("1:123/4.5"), address("2:345/6"), address("1:1/2"), noon, "test", "1")
	if want := body + "\x01Via 1:123/1 @20261201.120000.UTC test 1\r"; string(m.Text) != want || fmt.Sprint(m.From, m.To) != "123/4 1/2" {
		t.Errorf("got %q from %v to %v", m.Text, m.From, m.To)
	}
}

func TestNextHops(t *testing.T) {
	hub := table("1:1/1",
		"1:1/2 *",
		"1:1/3 2:* 2:5/7.3",
		"1:1/4 2:5/* 1:1/5 1:1/5.1 1:1/1.8",
		"1:1/5 2:5/7 2:* 2:*",
		"1:1/5.2")
	point := table("1:1/1.1 2:2/2.1", "1:1/1", "2:2/2", "1:1/9 3:*")
	for _, c := range []struct {
		table      *Table
		dest, want string
	}{
		{hub, "1:1/1", "[]"},
		{hub, "1:1/5", "[1:1/5]"},
		{hub, "1:1/5.1", "[1:1/5]"},
		{hub, "1:1/5.2", "[1:1/5.2]"},
		{hub, "9:9/9", "[1:1/2]"},
		{hub, "2:9/9", "[1:1/3 1:1/5]"},
		{hub, "2:5/0", "[1:1/4]"},
		{hub, "2:5/7", "[1:1/5]"},
		{hub, "2:5/7.2", "[1:1/5]"},
		{hub, "2:5/7.3", "[1:1/3]"},
		{hub, "1:1/1.7", "[]"},
		{hub, "1:1/1.8", "[1:1/4]"},
		{point, "9:9/9", "[1:1/1]"},
		{point, "1:1/1.2", "[1:1/1]"},
		{point, "2:9/9", "[2:2/2]"},
		{point, "3:9/9", "[1:1/9]"},
		{table("1:1/1", "1:1/2"), "1:1/3", "[]"},
		{new(Table), "1:1/3", "[]"},
	} {
		if got := fmt.Sprint(c.table.NextHops(address(c.dest))); got != c.want {
			t.Errorf("%v to %s: got %s, want %s", c.table.main(), c.dest, got, c.want)
		}
	}
}

func TestLocal(t *testing.T) {
	node := withFakenet(900, table("1:1/1 2:2/2 2:3/3 2:3/4"))
	for peer, want := range map[string]string{
		"1:900/4": "1:900/0", "2:900/4": "2:2/2", "2:3/9": "2:3/3", "2:3/4.1": "2:3/4", "3:3/3": "1:1/1",
	} {
		if got := node.Local(address(peer)); got != address(want) || !node.IsLocal(got) || node.IsLocal(address(peer)) {
			t.Errorf("toward %s: got %v, want %s", peer, got, want)
		}
	}
}
