package route

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestTriangleWithASideDown(t *testing.T) {
	a, b, c := table("1:1/1", "1:1/2", "1:1/3"), table("1:1/2", "1:1/1", "1:1/3"), table("1:1/3", "1:1/1", "1:1/2")
	n := network{nodes: []*Table{a, b, c}, down: [][2]*Table{{a, c}}}
	n.wantEveryoneReached(t, 2)
}

func TestRing(t *testing.T) {
	var n network
	name := func(i int) string { return fmt.Sprintf("1:1/%d", i%4) }
	for i := range 4 {
		n.nodes = append(n.nodes, table(name(i), name(i+1), name(i+3)))
	}
	n.wantEveryoneReached(t, 5)
	n.down = [][2]*Table{{n.nodes[0], n.nodes[1]}}
	n.wantEveryoneReached(t, 3)
}

func TestThreeZonesWithEitherGateDown(t *testing.T) {
	n := threeZones()
	n.wantEveryoneReached(t, len(n.nodes)+1)
	for _, gates := range [][2]*Table{{n.nodes[1], n.nodes[3]}, {n.nodes[2], n.nodes[4]}} {
		n.down = [][2]*Table{gates}
		n.wantEveryoneReached(t, len(n.nodes)-1)
	}
}

func TestFakenetNumbersStayInside(t *testing.T) {
	n := fakenet()
	n.wantEveryoneReached(t, len(n.nodes)-1)
	for _, origin := range n.nodes {
		for _, d := range n.flood(origin) {
			if d.to.Net != 23450 && strings.Contains(string(d.message.Text), "23450") {
				t.Errorf("%v got %q", d.to, d.message.Text)
			}
		}
	}
}

// Whatever the links, numbers and zones, a connected network is fully reached.
func TestRandomNetworks(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var n network
		for _, i := range random.Perm(24)[:2+random.IntN(10)] {
			own := pkt.Address{Zone: uint16(1 + i%3), Net: 100, Node: uint16(i / 3 % 4), Point: uint16(i / 12)}
			node := &Table{Addresses: []pkt.Address{own}}
			for _, j := range random.Perm(len(n.nodes))[:min(len(n.nodes), 1+random.IntN(3))] {
				peer := n.nodes[j]
				node.Links = append(node.Links, Link{Address: peer.main()})
				peer.Links = append(peer.Links, Link{Address: own})
			}
			n.nodes = append(n.nodes, node)
		}
		if n.wantEveryoneReached(t, 6*len(n.nodes)); t.Failed() {
			t.Fatalf("with seed %d", seed)
		}
	}
}

func TestForward(t *testing.T) {
	node, point, gate := table("1:1/1"), table("1:1/1.5"), table("1:1/1 1:9/9 2:2/2")
	boss := withFakenet(900, table("1:1/1"))
	for _, c := range []struct {
		name               string
		table              *Table
		from, seenBy, link string
		want               string
	}{
		{"new", node, "", "", "1:1/2", "[1/1 1/2] [1/1]"},
		{"passed on", node, "1:1/3", "5/5 1/3 1", "1:1/2", "[1/1 1/2 1/3 5/5] [7/7 1/1]"},
		{"seen", node, "1:1/3", "1/1 2 3", "1:1/2", ""},
		{"back to the sender", node, "1:1/3", "", "1:1/3", ""},
		{"back to a sender in another zone", node, "2:1/3", "", "2:1/3", ""},
		{"to ourselves", node, "", "", "1:1/1", ""},
		{"out of the zone", node, "1:1/3", "1/1 2 3", "2:1/2", "[1/1 1/2] [7/7 1/1]"},
		{"into the zone", node, "2:1/3", "1/1 2 3", "1:1/2", "[1/1 1/2] [7/7 1/1]"},
		{"between two foreign links", node, "2:1/3", "1/1 3", "2:1/1", "[1/1] [7/7 1/1]"},
		{"gate, within a zone", gate, "2:2/3", "2/2 3 4", "2:2/4", ""},
		{"gate, across", gate, "2:2/3", "2/2 3 4", "1:2/4", "[1/1 2/4 9/9] [7/7 1/1]"},
		{"gate, called by its foreign address", gate, "2:2/3", "1/1 2/3", "2:1/1", "[1/1 2/2] [7/7 2/2]"},
		{"to our point", node, "1:1/3", "1/1 3", "1:1/1.5", "[1/1 1/3] [7/7 1/1]"},
		{"to a point whose boss lacks it", node, "", "", "1:1/2.5", "[1/1] [1/1]"},
		{"point to boss", point, "", "", "1:1/1", "[1/1] []"},
		{"point to a boss in SEEN-BY", point, "1:1/1.6", "1/1", "1:1/1", "[1/1] [7/7]"},
		{"point to another node", point, "", "", "1:1/2", "[1/2] []"},
		{"within the fakenet", boss, "1:900/1", "900/0 1 2", "1:900/2", ""},
		{"another's fakenet numbers", boss, "1:1/3", "1/3 900/1 2", "1:900/1", "[1/1 1/3 900/0 900/1] [7/7 900/0]"},
		{"the fakenet's number in another zone", boss, "1:900/1", "900/0 1", "2:900/1", "[1/1 900/1] [7/7 1/1]"},
	} {
		var trail Trail
		if c.from != "" {
			trail = c.table.Arrive(address(c.from), netNodes(c.seenBy), netNodes("7/7"))
		}
		before, got := fmt.Sprint(trail), ""
		if seenBy, path, send := c.table.Forward(trail, address(c.link)); send {
			got = fmt.Sprint(seenBy, path)
		}
		if got != c.want || fmt.Sprint(trail) != before {
			t.Errorf("%s: got %q, want %q; the trail %s became %v", c.name, got, c.want, before, trail)
		}
	}
}

func TestArriveBoundsTheLists(t *testing.T) {
	many := make([]pkt.NetNode, 60000)
	for i := range many {
		many[i].Node = uint16(i)
	}
	trail := table("1:1/1").Arrive(address("1:1/2"), many, many)
	if !slices.Equal(trail.SeenBy, many[:1024]) || !slices.Equal(trail.Path, many[len(many)-128:]) || cap(trail.SeenBy) > 2048 {
		t.Errorf("kept %d nodes of SEEN-BY and %d of PATH", cap(trail.SeenBy), len(trail.Path))
	}
}

func TestForwardAllocatesOnce(t *testing.T) {
	hub, link := table("1:1/1 1:2/1"), address("1:1/9")
	trail := hub.Arrive(address("1:1/2"), netNodes("1/1 2 3"), netNodes("1/3 2"))
	if n := testing.AllocsPerRun(100, func() { hub.Forward(trail, link) }); n > 1 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkForward(b *testing.B) {
	hub, link := table("1:1/1"), address("1:1/9")
	trail := hub.Arrive(address("1:1/2"), netNodes("1/1 2 3"), netNodes("1/3 2"))
	for b.Loop() {
		hub.Forward(trail, link)
	}
}
