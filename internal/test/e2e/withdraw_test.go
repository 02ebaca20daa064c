package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func (n *node) remove(records ...record) {
	n.t.Helper()
	for _, r := range records {
		check(n.t, os.Remove(n.Path("publish", r.name)))
	}
}

func (n *node) awaitLacking(r record) {
	n.t.Helper()
	testenv.Eventually(n.t, n.Name+" no longer serves "+r.name, func() bool { return n.lacks(r) })
}

func TestDeletingWithdrawsAndPuttingBackRestores(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	records := append(lookups(10, 1), certificate())
	deleted := records[0]
	primary.put(records...)
	start(hub, primary, b)
	b.awaitServingOnly(records...)

	// A file is recreated as git does it, but slowly enough for the daemon to see
	// the gap. On a busy machine the gap can grow until it rightly counts as a
	// deletion, so the test then tries again with another file.
	var recreated record
	var markers []record
	testenv.Eventually(t, "a file is recreated within the grace period", func() bool {
		recreated = lookup(fmt.Sprint("recreated", len(markers)), 1)
		records = append(records, recreated)
		primary.put(recreated)
		b.awaitServing(recreated)

		marker := lookup(fmt.Sprint("marker", len(markers)), 1)
		markers = append(markers, marker)
		began := time.Now()
		primary.remove(recreated)
		primary.put(marker)
		primary.awaitServing(marker)
		primary.put(recreated)
		return time.Since(began) <= 4*time.Second
	})

	primary.remove(deleted)
	b.awaitLacking(deleted)
	b.wantServing(recreated)
	if slices.ContainsFunc(b.status().Changes, func(e status.Event) bool { return e.Name == recreated.name && e.Detail == "restored" }) {
		t.Error("a file that was deleted and recreated was withdrawn in between")
	}

	primary.put(deleted)
	b.awaitServingOnly(append(records, markers...)...)
}

func TestEmptiedSourceIsHeldUntilConfirmed(t *testing.T) {
	testenv.Slow(t, "it waits out the source's grace period")
	t.Parallel()
	s := newSite(t)
	primary, b := s.addPrimary(), s.add("b", "1:100/2")
	check(t, b.AddSource())
	primary.Calls(b.Node, "", "")
	records, own := lookups(10, 1), lookup("own", 1)
	primary.put(records...)
	b.put(certificate(), own)
	start(b, primary)
	b.awaitServing(records...)

	primary.remove(records...)
	primary.awaitProblem("has lost 10 files at once", "withdraw --confirm")
	primary.stop()
	start(primary)
	// A later deletion takes effect, so these would have by now.
	b.remove(own)
	primary.awaitLacking(own)
	primary.wantServing(records...)
	b.wantServing(records...)

	wantLine(t, primary.run("withdraw", "--confirm"), "10 withdrawn")
	b.awaitServingOnly(certificate())
	primary.awaitInStep()

	primary.put(records...)
	b.awaitServingOnly(append(records, certificate())...)
}

func TestWithdrawalOutlastsAReplayAndARestart(t *testing.T) {
	t.Parallel()
	primary, b := carriedPair(t)
	shop := lookup("shop", 1)
	primary.put(certificate(), shop)
	start(primary, b)
	primary.awaitServing(shop)
	old := primary.pack(b.Address)
	b.run("toss", old)
	b.wantServing(shop)

	primary.run("withdraw", "test*shop")
	// Its file is still in the source, which a restart reads again.
	primary.stop()
	later := lookup("later", 1)
	primary.put(later)
	start(primary)
	primary.awaitServing(later)
	b.run("toss", primary.pack(b.Address))
	b.run("toss", old)
	primary.wantLacking(shop)
	b.wantLacking(shop)

	primary.run("publish", primary.Path("publish", shop.name))
	b.run("toss", primary.pack(b.Address))
	b.wantServing(shop)
}

func TestPublishingTheWholeSourceUndoesNoWithdrawal(t *testing.T) {
	t.Parallel()
	primary := newSite(t).addPrimary()
	records := append(lookups(30, 1), certificate())
	last := records[29]
	primary.put(records...)
	start(primary)
	primary.awaitServing(records...)
	link := filepath.Join(t.TempDir(), "link")
	check(t, os.Symlink(primary.Path("publish"), link))

	primary.run("withdraw", last.name)
	wantWithdrawnAfter := func(args ...string) {
		t.Helper()
		wantLine(t, primary.exits(1, append([]string{"publish", "--wait"}, args...)...), last.name, "stays withdrawn")
		primary.wantLacking(last)
	}
	wantWithdrawnAfter(primary.Path("publish"))
	wantWithdrawnAfter(link)
	wantWithdrawnAfter("--force", link)
	// The command's own config then names no source.
	primary.Settings = "bogus = 1"
	check(t, primary.WriteConfig())
	wantWithdrawnAfter(link)
	primary.Settings = ""
	check(t, primary.WriteConfig())

	for _, deliberate := range [][]string{{link, filepath.Join(link, last.name)}, {folderOf(t, records...)}} {
		wantLine(t, primary.run(append([]string{"publish"}, deliberate...)...), last.name, "was withdrawn, and is served again")
		primary.wantServing(last)
		primary.run("withdraw", last.name)
	}
}
