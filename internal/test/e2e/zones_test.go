package e2e

import (
	"slices"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// Every zone has a node 100/1, and two have a 100/8.
//
//	           ┌ 1:100/8 = 2:100/8 ┐
//	1:100/1 ───┤                   ├─── 2:100/1 ─── 2:100/2 = 3:100/8 ─── 3:100/1 ─── 3:100/1.1
//	           └ 1:100/9 = 2:100/9 ┘                        no updates
func TestThreeZonesWithAPairOfGates(t *testing.T) {
	testenv.Slow(t, "it runs many daemons")
	t.Parallel()
	s := newSite(t)
	primary, second := s.addPrimary(), s.add("second", "2:100/1")
	farGate, third, point := s.add("far-gate", "2:100/2"), s.add("third", "3:100/1"), s.add("point", "3:100/1.1")
	// A node is judged on all that it mirrors, and these two are sent no updates.
	for _, n := range []*node{third, point} {
		n.Tables += `kinds = ["setup", "certificate", "topology", "lookup", "error"]` + "\n"
	}
	check(t, point.AddSource())
	// Without reconciliation, all that arrives was forwarded.
	link := func(caller, called *node, ours, theirs string) {
		caller.Calls(called.Node, "reconcile = false\n"+ours, "reconcile = false\n"+theirs)
	}
	bridge := func(gate *node, aka string, beyond *node, ours, theirs string) {
		gate.Settings = `akas = ["` + aka + `"]`
		home := gate.Address
		gate.Address = aka
		link(gate, beyond, ours, theirs)
		gate.Address = home
	}

	// Both gates stall in the middle of the update, until one is killed.
	stalled, killed := make(chan struct{}, 1), make(chan struct{})
	release := sync.OnceFunc(func() { close(killed) })
	defer release()
	doomed, survivor := s.add("doomed", "1:100/8"), s.add("survivor", "1:100/9")
	for gate, aka := range map[*node]string{doomed: "2:100/8", survivor: "2:100/9"} {
		link(primary, gate, `routes = ["2:*", "3:*"]`, "")
		bridge(gate, aka, second, `routes = ["2:*", "3:*"]`, `routes = ["1:*"]`)
	}
	interpose(t, doomed, second, 200_000, sync.OnceFunc(func() { stalled <- struct{}{}; <-killed }))
	interpose(t, survivor, second, 200_000, func() { <-killed })
	link(second, farGate, `routes = ["3:*"]`, `routes = ["1:*"]`)
	bridge(farGate, "3:100/8", third, `areas = ["!FNS.*.UPDATE"]`, defaultRoute)
	link(point, third, "", "")
	start(second, doomed, survivor, primary, third, farGate, point)

	large, small := update(400_000, 1), append(lookups(20, 1), certificate())
	primary.put(large)
	primary.put(small...)
	testenv.Eventually(t, "the first gate is in mid-transfer", func() bool { return len(stalled) > 0 })
	second.wantLacking(large)
	doomed.kill()
	release()
	farGate.awaitServing(large)

	down, up := lookup("down", 1), lookup("up", 1)
	primary.put(down)
	point.put(up)
	small = append(small, down, up)
	all := append(slices.Clone(small), large)
	third.awaitServingOnly(small...)
	point.awaitServingOnly(small...)
	primary.awaitServingOnly(all...)
	primary.awaitProblem("link 1:100/8 is down")
	primary.wantRoute("1:100/9", "2:100/1", "2:100/2", "3:100/1", "3:100/1.1")
	point.wantRoute("3:100/1", "3:100/8", "2:100/1", "2:100/9", "1:100/1")

	start(doomed)
	doomed.awaitServingOnly(all...)
	for _, n := range []*node{primary, doomed, survivor, second, farGate, third, point} {
		// No storm: a change comes once by each link, and again if a session broke.
		if report := n.awaitInStep(); offers(report) > 4*uint64(len(all)) || report.SetAside > 0 {
			t.Errorf("%s, for %d changes: %+v, refusals %+v", n.Name, len(all), report.Totals, report.Refusals)
		}
	}
}

func TestFakenetPoint(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	primary, boss, point := s.addPrimary(), s.add("boss", "1:100/2"), s.add("point", "1:30000/5")
	check(t, point.AddSource())
	primary.Calls(boss.Node, "", "")
	boss.Settings, boss.Address = "fakenet = 30000", "1:30000/0"
	point.Calls(boss.Node, defaultRoute, "")
	boss.Address = "1:100/2"
	start(boss, primary, point)

	down, up := lookup("down", 1), lookup("up", 1)
	primary.put(certificate(), down)
	point.put(up)
	primary.awaitServingOnly(certificate(), down, up)
	point.awaitServingOnly(certificate(), down, up)
	// The primary knows nothing of net 30000, and reaches it as a point.
	primary.wantRoute("1:100/2", "1:100/2.5")
	point.wantRoute("1:30000/0", "1:100/1")
}
