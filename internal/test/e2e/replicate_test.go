package e2e

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// bulk is everything but the certificates. Signing it takes seconds.
var bulk = sync.OnceValue(func() []record {
	_, sampled := sampleNetwork()
	return slices.Concat(sampled, []record{update(testenv.Size(6_000_000, 500_000), 1)}, lookups(testenv.Size(10_000, 200), 1))
})

func TestBulkReachesB(t *testing.T) {
	go bulk() // while other tests have their turn
	t.Parallel()
	sampled, _ := sampleNetwork()
	certificates := []record{sampled, certificate()}
	all := slices.Concat(certificates, bulk())
	for name, publish := range map[string]func(primary, hub, b *node){
		"in order": func(primary, hub, b *node) {
			start(hub, primary, b)
			primary.put(all...)
		},
		"certificate last": func(primary, hub, b *node) {
			start(hub, primary, b)
			primary.put(bulk()...)
			const rootSigned = 4
			primary.awaitProblem(fmt.Sprint(len(bulk())-rootSigned, " records waiting for a certificate"))
			primary.put(certificates...)
		},
		"hub down meanwhile": func(primary, hub, b *node) {
			start(hub, primary, b)
			hub.awaitConnected()
			hub.stop()
			primary.put(all...)
			primary.awaitServing(all...)
			primary.awaitProblem("link 1:100/2 has yet to take")
			start(hub)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, hub, b := chain(t)
			carrySamples(primary, hub, b)
			publish(primary, hub, b)
			for _, n := range []*node{b, hub, primary} {
				n.awaitServingOnly(all...)
				if report := n.awaitInStep(); report.Totals.Refused > 0 || report.SetAside > 0 {
					t.Errorf("%s refused some of it: %+v", n.Name, report.Refusals)
				}
			}
		})
	}
}

// ring returns four nodes that each call the next. They do not reconcile, which
// would cover up for what forwarding gets wrong.
func ring(t *testing.T) (nodes []*node) {
	t.Helper()
	s := newSite(t)
	for i := 1; i <= 4; i++ {
		n := s.add(fmt.Sprint("node", i), fmt.Sprint("1:100/", i))
		check(t, n.AddSource())
		nodes = append(nodes, n)
	}
	for i, n := range nodes {
		n.Calls(nodes[(i+1)%len(nodes)].Node, "reconcile = false", "reconcile = false")
	}
	return nodes
}

func TestRingGoesQuiet(t *testing.T) {
	testenv.Slow(t, "it waits for a ring of daemons to fall quiet")
	t.Parallel()
	nodes := ring(t)
	start(nodes...)
	// A lap each way would carry along any copy that was still going round.
	copiesAfterLaps := func() (copies uint64) {
		for i := range nodes {
			nodes[i].flush(nodes[(i+1)%4])
		}
		for i := range nodes {
			nodes[(4-i)%4].flush(nodes[3-i])
		}
		for _, n := range nodes {
			copies += offers(n.awaitInStep())
		}
		return copies
	}
	nodes[0].put(certificate())
	for _, n := range nodes {
		n.awaitServing(certificate())
	}
	// One is published, its node sends two, and each of the others at most one.
	copies := copiesAfterLaps()
	if copies > 6 {
		t.Errorf("the ring saw %d copies of one change", copies)
	}
	if later := copiesAfterLaps(); later != copies {
		t.Errorf("the count of copies went on from %d to %d", copies, later)
	}
}

// offers counts every change that a node has judged.
func offers(r status.Report) uint64 {
	return r.Totals.Applied + r.Totals.Duplicate + r.Totals.Older + r.Totals.Refused
}
