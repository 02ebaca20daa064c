package netmap

import (
	"fmt"
	"image"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/statustest"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func at(zone, node int) pkt.Address {
	return pkt.Address{Zone: uint16(zone), Net: 100, Node: uint16(node)}
}

func area(r Rect) image.Rectangle { return image.Rect(r.X, r.Y, r.right(), r.bottom()) }

// check fails unless every node has one box, clear of the others and on its own zone's background.
func check(t *testing.T, d Drawing, nodes int) {
	t.Helper()
	if len(d.Boxes) != nodes {
		t.Fatalf("%d boxes for %d nodes", len(d.Boxes), nodes)
	}
	for i, box := range d.Boxes {
		zone := noZone
		for _, g := range d.Backgrounds {
			if area(box.Rect).In(area(g.Rect)) && !g.Blank {
				zone = g.Zone
			} else if area(box.Rect).Overlaps(area(g.Rect)) {
				zone = noZone
			}
		}
		if zone != box.zone() || !area(box.Rect).In(image.Rect(0, 0, d.Width, d.Height)) {
			t.Fatalf("%s lies at %v, in zone %d of a map of %d by %d", box.Address, box.Rect, zone, d.Width, d.Height)
		}
		for _, other := range d.Boxes[:i] {
			if other.Vertex == box.Vertex || area(box.Rect).Overlaps(area(other.Rect)) {
				t.Fatalf("%s and %s collide", box.Address, other.Address)
			}
		}
	}
}

func TestAnyNetworkIsDrawnWhole(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var nodes []status.Node
		links := map[[2]int]bool{}
		for i := range 1 + random.IntN(40) {
			addresses := []pkt.Address{at(1+random.IntN(3), i)}
			if random.IntN(8) == 0 {
				addresses = append(addresses, at(4, i))
			}
			nodes = append(nodes, statustest.Node("", addresses...))
			nodes[i].Publisher = random.IntN(20) == 0
			for range min(i, random.IntN(3)) {
				other := random.IntN(i)
				statustest.Join(nodes[other], nodes[i], status.Connected)
				links[[2]int{other, i}] = true
			}
		}
		w := New(nodes)
		for _, d := range []Drawing{w.Wide(), w.Narrow()} {
			if check(t, d, len(nodes)); len(d.Edges) != len(links) {
				t.Fatalf("%d edges for %d links", len(d.Edges), len(links))
			}
		}
	}
}

func TestFortyNodesFitAndLookTheSameFromAnyNode(t *testing.T) {
	nodes := statustest.Gated().Nodes
	d := New(nodes).Wide()
	if check(t, d, 40); d.Width > 1280 || d.Height > 720 {
		t.Errorf("the map is %d by %d", d.Width, d.Height)
	}
	slices.Reverse(nodes)
	if !slices.EqualFunc(d.Boxes, New(nodes).Wide().Boxes, func(a, b Box) bool { return a.Address == b.Address && a.Rect == b.Rect }) {
		t.Error("the order of the nodes moves their boxes")
	}
}

func TestLinksAreDrawnOnRecentWord(t *testing.T) {
	var nodes []status.Node
	for i := range 6 {
		nodes = append(nodes, statustest.Node("", at(1, i), at(1, 100+i)))
	}
	link := func(from, to int, state string, peers ...heartbeat.Peer) {
		nodes[from].Report.Links = append(nodes[from].Report.Links, heartbeat.Link{Address: at(1, to), State: state, ByHand: state == "", Peers: peers})
	}
	link(0, 1, "connected")
	link(1, 100, "down") // by another of its addresses
	link(0, 2, "idle")
	link(2, 0, "connected")
	link(2, 3, "connected")
	nodes[2].Verdict = heartbeat.Unknown
	link(0, 4, "")
	link(0, 50, `"><script>`, heartbeat.Peer{Address: at(1, 5)})

	w, got := New(nodes), map[string]State{}
	for _, edge := range w.Wide().Edges {
		got[fmt.Sprint(edge.From.Address.Node, "-", edge.To.Address.Node)] = edge.State
	}
	want := map[string]State{"0-1": Down, "0-2": Idle, "2-3": Unheard, "0-4": ByHand, "0-50": Idle, "50-5": Unheard}
	if !maps.Equal(got, want) || !w.Find(at(1, 50)).IsRelay() {
		t.Errorf("got %v, want %v and a relay", got, want)
	}
}

func TestInventedLinksDoNotFillTheMap(t *testing.T) {
	liar := statustest.Node("", at(1, 0))
	for i := range 8000 {
		liar.Report.Links = append(liar.Report.Links, heartbeat.Link{Address: at(2, i)})
	}
	check(t, New([]status.Node{liar}).Wide(), 1+maxRelays)
}
