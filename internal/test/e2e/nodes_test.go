package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// awaitVerdict waits until "nodes" says so of an address, and returns all that it said.
func (n *node) awaitVerdict(address string, verdict heartbeat.Verdict) (nodes []status.Node) {
	n.t.Helper()
	testenv.Eventually(n.t, fmt.Sprintf("%s says that %s is %s", n.Name, address, verdict), func() bool {
		var result struct{ Nodes []status.Node }
		output, _ := n.Command("nodes", "--json").Output()
		if len(output) == 0 { // it gave up on a daemon that a busy machine had stalled
			return false
		}
		check(n.t, json.Unmarshal(output, &result))
		nodes = result.Nodes
		return slices.ContainsFunc(nodes, func(other status.Node) bool { return other.Address.String() == address && other.Verdict == verdict })
	})
	return nodes
}

// awaitSilence waits until a node that has just died is unknown, and no report of
// it that is still on its way would be recent.
func (n *node) awaitSilence(dead *node) []status.Node {
	n.t.Helper()
	died := time.Now()
	testenv.Eventually(n.t, "the last report of "+dead.Name+" is stale", func() bool {
		_, last := n.heardOf(dead)
		return time.Since(died) > heartbeat.Missed*last.Every
	})
	return n.awaitVerdict(dead.Address, heartbeat.Unknown)
}

func (n *node) awaitAllInStep() {
	n.t.Helper()
	testenv.Eventually(n.t, n.Name+" says that all nodes are in step", func() bool { return n.Command("nodes").Run() == nil })
}

func TestDeadLeafBehindAHubAndAGateShowsOnThePrimary(t *testing.T) {
	testenv.Slow(t, "it waits for node reports to grow stale")
	t.Parallel()
	s := newSite(t)
	primary, hub, gate, leaf := s.addPrimary(), s.add("hub", "1:100/10"), s.add("gate", "1:100/8"), s.add("leaf", "2:100/1")
	primary.Calls(hub.Node, "", "")
	hub.Calls(gate.Node, "", "")
	gate.Address = "2:100/8"
	leaf.Calls(gate.Node, "", "")
	gate.Address, gate.Settings = "1:100/8", "akas = [\"2:100/8\"]"
	leaf.Settings = "name = \"far\"\nreport_every = \"2s\""
	primary.put(certificate(), lookup("shop", 1))
	start(gate, hub, leaf, primary)
	primary.awaitVerdict(leaf.Address, heartbeat.InStep)
	primary.awaitAllInStep()

	leaf.kill()
	if nodes := primary.awaitSilence(leaf); len(nodes) != 4 {
		t.Errorf("%d nodes are listed", len(nodes))
	}
	wantLine(t, primary.exits(1, "nodes"), "2:100/1", "far", "unknown", "no report since")
	wantLine(t, primary.exits(1, "status"), "node 2:100/1 (far) is unknown")
	start(leaf)
	primary.awaitAllInStep()

	leaf.stop()
	primary.awaitVerdict(leaf.Address, heartbeat.Unknown)
	wantLine(t, primary.run("nodes", "forget", leaf.Address), "forgot")
	primary.awaitAllInStep()
}

func TestVerdictsAndReceiptsCrossCrashmail(t *testing.T) {
	testenv.Slow(t, "it waits for several rounds of node reports")
	t.Parallel()
	s := newSite(t)
	primary, b, leaf := s.addPrimary(), s.add("b", "1:100/3"), s.add("leaf", "1:100/4")
	hub := newCrashmail(t, []*node{primary, b})
	calls := fmt.Sprintf("host = %q\npassword = %q\npacket_password = \"SECRET\"", hub.goOnline(primary, b), hubPassword)
	primary.AddLink(crashmailAddress, calls, `reconcile_with = "1:100/3"`)
	b.AddLink(crashmailAddress, calls, `reconcile_with = "1:100/1"`)
	b.Calls(leaf.Node, "", "")
	leaf.Settings = "report_every = \"4s\""
	start(leaf, b, primary)
	wantLine(t, primary.run("publish", "--wait", folderOf(t, certificate(), lookup("shop", 1))), "confirmed "+b.Address)
	primary.awaitVerdict(leaf.Address, heartbeat.InStep)
	leaf.awaitVerdict(primary.Address, heartbeat.InStep)

	// CrashMail has no route to the leaf, which therefore confirms by its report.
	news := lookup("news", 1)
	wantLine(t, primary.run("publish", "--wait", folderOf(t, news)), "confirmed "+leaf.Address)
	leaf.wantServing(news)
	primary.awaitAllInStep()

	leaf.kill()
	primary.awaitVerdict(leaf.Address, heartbeat.Unknown)
	check(t, os.Rename(b.Path("www"), b.Path("away")))
	primary.awaitVerdict(b.Address, heartbeat.Behind)
	wantLine(t, primary.exits(1, "nodes"), b.Address, "behind", "the directory is gone")

	check(t, os.Rename(b.Path("away"), b.Path("www")))
	start(leaf)
	primary.awaitAllInStep()
	for _, dir := range []string{"bad", "netmail"} {
		if kept := filesUnder(filepath.Join(hub.dir, dir)); len(kept) > 0 {
			t.Errorf("CrashMail kept %v", kept)
		}
	}
}

func TestReceiptsComeFromWhatIsServed(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	shop := lookup("shop", 1)
	folder := folderOf(t, certificate(), shop)
	start(b, primary)
	wantLine(t, primary.run("publish", "--wait", folder), "confirmed "+b.Address)

	check(t, os.WriteFile(b.Path("www", shop.name), []byte("defaced"), 0o644))
	primary.run("publish", "--wait", folder)
	b.wantServing(shop)

	wantLine(t, primary.run("withdraw", "--wait", shop.name), "confirmed "+b.Address)
	b.wantLacking(shop)

	b.Tables += "accept_areas = [\"FNS.*.ERROR\"]\n"
	b.reload()
	wantLine(t, primary.exits(1, "publish", "--wait", folderOf(t, lookup("news", 1))), "refused", b.Address, "accepts FNS.TEST.LOOKUP")
	primary.awaitVerdict(b.Address, heartbeat.Behind)
}

func TestWaitPassesOverASleepingPublisherOnlyIfItMirrorsNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	primary, b, laptop := s.addPrimary(), s.add("b", "1:100/2"), s.add("laptop", "1:100/3")
	primary.Calls(b.Node, "", "")
	laptop.Calls(primary.Node, "", "")
	start(b, primary)
	publishOnce := func(r record) {
		t.Helper()
		check(t, laptop.WriteConfig())
		laptop.run("publish", "--wait", folderOf(t, certificate(), r))
		primary.awaitStatus("has the laptop asleep", func(r status.Report) bool {
			return slices.ContainsFunc(r.Nodes, func(n heartbeat.Node) bool { return n.Asleep })
		})
	}

	publishOnce(lookup("shop", 1))
	missing := primary.exits(1, "publish", "--wait", "--timeout", "1s", folderOf(t, lookup("news", 1)))
	wantLine(t, missing, laptop.Address, "a publisher that is away")

	laptop.Tables = strings.Replace(laptop.Tables, "[[mirror]]\npath = \"www\"\n", "", 1)
	publishOnce(lookup("shop", 2))
	confirmations := primary.run("publish", "--wait", folderOf(t, lookup("news", 2)))
	wantLine(t, confirmations, "confirmed "+b.Address)
	if hasLine(confirmations, laptop.Address) {
		t.Errorf("it waited for the laptop:\n%s", confirmations)
	}
}

func TestTimedRecordStartsEverywhereAlsoOnANodeThatIsCutOff(t *testing.T) {
	testenv.Slow(t, "it waits for a start time")
	t.Parallel()
	for delay := 8 * time.Second; delay <= testenv.Patience; delay *= 2 {
		if checkTimedStart(t, delay) {
			return
		}
	}
	t.Fatal("the record always fell due before the node was cut off")
}

// checkTimedStart publishes a record that starts after delay. It returns false
// if the machine was so busy that the record fell due before the last node was
// cut off, which shows nothing.
func checkTimedStart(t *testing.T, delay time.Duration) (inTime bool) {
	primary, hub, b := chain(t)
	primary.put(certificate())
	start(hub, primary, b)
	b.awaitServing(certificate())
	primary.awaitAllInStep()

	shop, cancelled := lookup("shop", 1), lookup("cancelled", 1)
	at := time.Now().Add(delay).Truncate(time.Second)
	primary.run("publish", "--wait", "--at", at.Format(time.RFC3339), folderOf(t, shop, cancelled))
	if output, err := primary.Command("publish", "--wait", "--cancel", cancelled.name).CombinedOutput(); err != nil && time.Now().Before(at) {
		t.Fatalf("%v\n%s", err, output)
	}
	b.awaitStatus("one record due", func(r status.Report) bool { return r.Due != nil && r.Due.Count == 1 || !time.Now().Before(at) })
	listed, early := b.run("list", "--due"), !b.lacks(shop)
	b.Tables = "[[mirror]]\npath = \"www\"\n"
	b.reload()
	if !time.Now().Before(at) {
		return false
	}
	if wantLine(t, listed, shop.name, "due", at.UTC().Format(time.RFC3339)); early {
		t.Error("it was served early")
	}
	for _, n := range []*node{primary, hub, b} {
		n.awaitServing(shop)
		n.wantLacking(cancelled)
		t.Logf("%s served it %s after its time", n.Name, must(os.Stat(n.Path("www", shop.name))).ModTime().Sub(at))
	}
	wantLine(t, b.run("log"), "published", shop.name, "its time")
	return true
}
