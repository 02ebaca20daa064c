package heartbeat_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func invented(i int) pkt.Address { return pkt.Address{Zone: 9, Net: 9, Node: uint16(i)} }

// invent has the hub make up a tree of nodes behind it.
func (w *network) invent(count int, amend func(i int, r *heartbeat.Report)) {
	linkTo := func(i int) heartbeat.Link {
		return heartbeat.Link{Address: invented(i), Peers: []heartbeat.Peer{{Address: invented(i)}}}
	}
	hub, stranger := w.nextReport(1), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	hub.Links = append(hub.Links, linkTo(0))
	flood := [][]byte{nodetest.Must(heartbeat.Seal(hub, w.keyOf(1)))}
	for i := range count {
		r := *hub
		r.Addresses, r.Areas, r.Links = []pkt.Address{invented(i)}, slices.Clone(hub.Areas), []heartbeat.Link{linkTo(2*i + 1), linkTo(2*i + 2)}
		amend(i, &r)
		flood = append(flood, nodetest.Must(heartbeat.Seal(&r, stranger)))
	}
	w.hear(flood...)
}

func (w *network) held(count func(*heartbeat.Report) int) (total int) {
	for _, n := range w.nodes[0].Status().Nodes {
		if n.Report != nil && n.Address.Zone == 9 {
			total += count(n.Report)
		}
	}
	return total
}

func TestInventedPublishersAreTakenOnlyUpToALimit(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	w.invent(30, func(i int, r *heartbeat.Report) {
		r.Areas = nil
		for j := range 100 {
			r.Areas = append(r.Areas, heartbeat.Area{Tag: fmt.Sprintf("SET.S%dX%d", i, j), Published: true})
		}
	})
	if areas := w.held(func(r *heartbeat.Report) int { return len(r.Areas) }); areas != 1000 {
		t.Errorf("%d areas are held, want those of the ten that fit in 1,024", areas)
	}

	// They take no room from a publisher that another link brings.
	leaf, other := w.nextReport(2), invented(999)
	leaf.Areas = nil
	for j := range 100 {
		leaf.Areas = append(leaf.Areas, heartbeat.Area{Tag: fmt.Sprintf("SET.REAL%d", j), Published: true})
	}
	w.hearFrom(other, nodetest.Must(heartbeat.Seal(leaf, w.keyOf(2))))
	if !w.expect(0, 2, heartbeat.Behind, "differs").Publisher {
		t.Error("its report was not taken")
	}
}

func TestReportsCannotCreepPastTheLimitNorCrowdOutAnOrdinaryOne(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	// Read keeps a link's name whole, so it shows how much is held.
	names := func(r *heartbeat.Report) int { return len(r.Links[0].Name) }
	// Ever smaller ones at the end fill the room to the last few bytes.
	fill := func(more int) int {
		w.invent(80, func(i int, r *heartbeat.Report) {
			r.Links[0].Name = strings.Repeat("x", more+7<<10+(244<<10)>>max(0, i-66))
		})
		return w.held(names)
	}
	if full, crept := fill(0), fill(60); full < 15<<20 || crept > full+20*60 {
		t.Errorf("the reports held %d bytes, and then %d", full, crept)
	}
	leaf := w.nextReport(2)
	leaf.Problems = []string{strings.Repeat("trouble ", 30)}
	w.hear(nodetest.Must(heartbeat.Seal(leaf, w.keyOf(2))))
	w.expect(0, 2, heartbeat.Behind, "trouble")
}

// BenchmarkJudgingAFlood has all the nodes and publishers that fit, with no two alike.
func BenchmarkJudgingAFlood(b *testing.B) {
	w := chain(b, 3, "", "")
	w.invent(heartbeat.MaxNodes, func(i int, r *heartbeat.Report) { r.Areas[0].Published, r.Areas[0].Sum = true, uint64(i) })
	for b.Loop() {
		nodetest.Must(w.nodes[0].Heartbeats.Nodes())
	}
}

func TestTwoLinksCannotPassReportsOnToMakeRoom(t *testing.T) {
	t.Parallel()
	w, stranger := chain(t, 3, "", ""), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	w.invent(4, func(_ int, r *heartbeat.Report) { r.Areas = nil })
	for i := range 4 {
		r := w.nextReport(1)
		r.Addresses, r.Areas, r.Links, r.Serial = []pkt.Address{invented(i)}, nil, nil, r.Serial+100
		for j := range 1000 {
			r.Areas = append(r.Areas, heartbeat.Area{Tag: fmt.Sprintf("SET.S%dX%d", i, j), Published: true})
		}
		w.hear(nodetest.Must(heartbeat.Seal(r, stranger)))
		r.Serial++
		w.hearFrom(invented(999), nodetest.Must(heartbeat.Seal(r, stranger)))
	}
	if areas := w.held(func(r *heartbeat.Report) int { return len(r.Areas) }); areas != 2000 {
		t.Errorf("%d areas are held, want 1,000 for each link", areas)
	}
}
