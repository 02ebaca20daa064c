package e2e

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestTrace(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	start(hub, primary, b)
	primary.wantRoute("1:100/2", "1:100/3")

	wantLine(t, primary.exits(1, "trace", patient, "5:5/5"), "1:100/2", "stops here: no route to 5:5/5")
	hub.awaitLog("set aside", "no route to 5:5/5")
	wantLine(t, hub.run("bad"), "no route to 5:5/5")
	wantLine(t, hub.exits(1, "trace", "5:5/5"), "no route to 5:5/5", "routes")

	primary.stop()
	primary.wantRoute("1:100/2", "1:100/3")

	b.stop()
	wantLine(t, hub.exits(1, "trace", "--timeout=100ms", b.Address), "no answer within 100ms")
}

func TestTraceFindsALoop(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	first, second, third := s.add("first", "1:100/1"), s.add("second", "1:100/2"), s.add("third", "1:100/3")
	first.Calls(second.Node, defaultRoute, "")
	second.Calls(third.Node, defaultRoute, "")
	third.Calls(first.Node, defaultRoute, "")
	start(first, second, third)
	// A trace gives the first hop's answer, which comes back another way, only a moment.
	var output string
	testenv.Eventually(t, "the first hop answers in time", func() bool {
		output = first.exits(1, "trace", patient, "5:5/5")
		return hasLine(output, " 1  1:100/2")
	})
	wantLine(t, output, " 2  1:100/3")
	wantLine(t, output, " 3  1:100/1", "stops here: routing loop")
}

func TestPublishWaitsForReceipts(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	primary.NetworkSettings = `mirrors = ["1:100/2", "1:100/3"]`
	start(hub, primary, b)
	confirm := func(output string, records ...record) {
		t.Helper()
		wantLine(t, output, "confirmed 1:100/2")
		wantLine(t, output, "confirmed 1:100/3")
		b.wantServing(records...)
	}
	records := append(lookups(testenv.Size(300, 20), 1), certificate())
	confirm(primary.run("publish", "--wait", patient, folderOf(t, records...)), records...)

	b.stop()
	late := lookup("late", 1)
	wantLine(t, primary.exits(1, "publish", "--wait", "--timeout=200ms", folderOf(t, late)), "missing", "1:100/3")

	// The wait outlasts a reload here and an outage there.
	later := lookup("later", 1)
	wait := launch(t, primary.Command("publish", "--wait", patient, folderOf(t, later)))
	hub.awaitServing(later)
	primary.reload()
	start(b)
	confirm(wait(0), late, later)

	primary.stop()
	offline := lookup("offline", 1)
	confirm(primary.run("publish", "--wait", patient, folderOf(t, offline)), offline)
}
