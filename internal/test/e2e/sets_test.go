package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func carryShop(nodes ...*node) {
	for _, n := range nodes {
		n.AddSet("shop", "shop", "")
		check(n.t, n.WriteConfig())
	}
}

func (n *node) signs(args ...string) string {
	n.t.Helper()
	return launch(n.t, n.Signing(args...))(0)
}

func (n *node) release(files settest.Files, flags ...string) string {
	n.t.Helper()
	check(n.t, files.Write(n.Path("public")))
	return n.signs(append([]string{"release", "shop", n.Path("public")}, flags...)...)
}

func (n *node) wantShop(files settest.Files) {
	n.t.Helper()
	check(n.t, files.Compare(n.Path("shop")))
}

func (n *node) awaitShop(files settest.Files) {
	n.t.Helper()
	testenv.Eventually(n.t, n.Name+" shows the release", func() bool { return files.Compare(n.Path("shop")) == nil })
}

// 1:100/1 ─── 1:100/2 ─── 1:100/8 = 2:100/8 ─── 2:100/1, and a node with no sets on the hub.
func TestASetCrossesAHubAndAGateAndOutlivesWipes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	primary, hub, gate, far := s.addPrimary(), s.add("hub", "1:100/2"), s.add("gate", "1:100/8"), s.add("far", "2:100/1")
	bystander := s.add("bystander", "1:100/9")
	primary.Calls(hub.Node, defaultRoute, "")
	bystander.Calls(hub.Node, defaultRoute, "")
	gate.Calls(hub.Node, `routes = ["1:*"]`, `routes = ["2:*"]`)
	gate.Settings, gate.Address = `akas = ["2:100/8"]`, "2:100/8"
	far.Calls(gate.Node, defaultRoute, "")
	gate.Address = "1:100/8"
	primary.AddSet("shop", "", `mirrors = ["2:100/1"]`)
	hub.AddSet("s*", "", "")
	carryShop(gate, far)
	start(hub, gate, far, bystander, primary)

	first := settest.Awkward()
	wantLine(t, primary.release(first, "--wait"), "confirmed 2:100/1")
	far.wantShop(first)
	second := first.With("empty/is a directory now", "1")
	delete(second, "empty")
	primary.release(second, "--wait")
	far.wantShop(second)
	primary.signs("rollback", "shop", "--wait")
	far.wantShop(first)

	large := must(os.Stat(far.Path("shop/large")))
	far.stop()
	check(t, os.RemoveAll(far.Path("state")))
	check(t, os.RemoveAll(far.Path(".shop.trees")))
	start(far)
	if far.awaitShop(first); !must(os.Stat(far.Path("shop/large"))).ModTime().Equal(large.ModTime()) {
		t.Error("a refilled mirror gives a file another time")
	}

	primary.stop()
	check(t, os.RemoveAll(primary.Path("state")))
	primary.release(second)
	start(primary)
	far.awaitShop(second)
	primary.signs("withdraw", "shop", "--wait")
	far.wantShop(nil)
	for _, n := range []*node{primary, hub, gate, far, bystander} {
		if report := n.awaitInStep(); report.SetAside > 0 {
			t.Errorf("%s set aside %+v", n.Name, report.Refusals)
		}
	}
}

func TestAReaderSeesOneReleaseWhileNodesAreKilled(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	carryShop(primary, hub, b)
	start(hub, primary, b)
	edition := func(number int) settest.Files {
		files := settest.Files{"number": strconv.Itoa(number), "same": settest.Noise(0, 100_000), "new": settest.Noise(byte(number), 300_000)}
		for i := range 40 {
			files[fmt.Sprintf("%d/%d", (i+number)%7, i)] = fmt.Sprint(i, number)
		}
		return files
	}
	var reader sync.WaitGroup
	done := make(chan struct{})
	defer reader.Wait()
	defer close(done)
	reader.Go(func() {
		for last := 0; ; {
			files, err := settest.Read(b.Path("shop"))
			number, _ := strconv.Atoi(files["number"])
			if err != nil || number < last || files != nil && !maps.Equal(files, edition(number)) {
				t.Errorf("after release %d a reader found %d files of release %d: %v", last, len(files), number, err)
				return
			}
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
				last = number
			}
		}
	})
	rounds := testenv.Size(10, 4)
	for number := 1; number <= rounds; number++ {
		primary.release(edition(number))
		// Anywhere from before the first parcel until after the switch.
		time.Sleep(rand.N(time.Duration(1<<rand.N(8)) * time.Millisecond))
		victim := []*node{primary, hub, b, b}[rand.N(4)]
		victim.kill()
		start(victim)
	}
	b.awaitShop(edition(rounds))
	b.run("verify")
}

func TestASetCrossesOnAStickInAnyOrder(t *testing.T) {
	testenv.Slow(t, "it runs many commands")
	t.Parallel()
	s := newSite(t)
	outside, inside := s.add("outside", "1:100/1"), s.add("inside", "1:100/2")
	outside.AddLink(inside.Address, `send_areas = ["SET.SHOP"]`, `accept_areas = []`, `reconcile = false`, `max_bundle_size = "600KB"`)
	inside.AddLink(outside.Address, `send_areas = []`, `reconcile = false`)
	carryShop(outside, inside)
	pack := func(flags ...string) []string {
		stick := t.TempDir()
		outside.run(append([]string{"pack", "--link", inside.Address, "--out", stick}, flags...)...)
		return must(filepath.Glob(stick + "/*"))
	}
	first := settest.Awkward().With("film", settest.Noise(1, 2<<20))
	second := first.With(".hidden", "again")
	outside.release(first)
	outside.release(second)
	bundles := pack()
	if rand.Shuffle(len(bundles), func(i, j int) { bundles[i], bundles[j] = bundles[j], bundles[i] }); len(bundles) < 5 {
		t.Fatalf("only %d bundles", len(bundles))
	}
	for _, path := range bundles {
		inside.run("toss", path)
	}
	inside.wantShop(second)

	third := second.With("film", settest.Noise(2, 1<<20+1000))
	outside.release(third, "--force")
	bundles = pack()
	inside.run(append([]string{"toss"}, slices.Delete(bundles, 1, 2)...)...)
	inside.wantShop(second)
	wantLine(t, inside.exits(1, "status"), "shop", "%")
	inside.run(append([]string{"toss"}, pack("--all")...)...)
	inside.wantShop(third)
}

func TestATimedReleaseStartsOnANodeThatIsCutOff(t *testing.T) {
	testenv.Slow(t, "it waits for a start time")
	t.Parallel()
	primary, b := pair(t)
	carryShop(primary, b)
	start(b, primary)
	now, cancelled, later := settest.Files{"a": "now"}, settest.Files{"a": "never"}, settest.Files{"a": "later"}
	primary.release(now, "--wait")
	primary.release(cancelled, "--wait", "--at", "+1h")
	b.wantShop(now)
	at := time.Now().Add(5 * time.Second).Truncate(time.Second)
	primary.release(later, "--wait", "--at", "+5s")
	primary.stop()
	if b.awaitShop(later); time.Now().Before(at) {
		t.Error("it was shown early")
	}
}

func TestReleaseDoesNotWaitForAStickThatGetsNoSets(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	primary.AddLink("2:200/1", "hold = true")
	carryShop(primary, b)
	start(b, primary)
	wantLine(t, primary.release(settest.Files{"index": "first"}, "--wait"), "confirmed "+b.Address)

	primary.signs("withdraw", "shop", "--wait")
	wantLine(t, b.run("log"), "withdrawn", "shop")
	wantLine(t, b.run("log"), "released", "shop")
}

func TestReleaseSaysThatAStickMayYetTakeTheSet(t *testing.T) {
	t.Parallel()
	primary := newSite(t).addPrimary()
	primary.AddLink("2:200/1", "hold = true")
	carryShop(primary)
	check(t, primary.WriteConfig())
	output := primary.exits(1, "release", "shop", folderOf(t, certificate()), "--key", primary.Path("..", "publisher.pem"), "--wait")
	wantLine(t, output, "2:200/1", "has not said that it takes the set")
}
