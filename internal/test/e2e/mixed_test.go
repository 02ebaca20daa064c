package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// oldRelease is a commit whose nodes must stay good neighbours.
type oldRelease struct {
	commit string
	built  func() (program string, err error)
}

var (
	releaseWithoutSets    = newOldRelease("1d7d651")
	releaseWithoutFormat2 = newOldRelease("14e05a1")
)

var errNoHistory = errors.New("this copy has no history to build an older release from")

func newOldRelease(commit string) *oldRelease {
	r := &oldRelease{commit: commit}
	r.built = sync.OnceValues(r.build)
	return r
}

func (r *oldRelease) build() (program string, err error) {
	dir := filepath.Join(buildDir, r.commit)
	archive := dir + ".tar"
	export := exec.Command("git", "-C", moduleRoot, "archive", "--prefix", r.commit+"/", "-o", archive, r.commit)
	if output, err := export.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %w %s", errNoHistory, err, output)
	}
	steps := [][]string{
		{"tar", "-C", buildDir, "-xf", archive},
		{"go", "build", "-C", dir, "-buildvcs=false", "-o", "old", "./cmd/fnsrelay"},
	}
	for _, args := range steps {
		if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", args, err, output)
		}
	}
	return filepath.Join(dir, "old"), nil
}

func (r *oldRelease) program(t *testing.T) string {
	t.Helper()
	path, err := r.built()
	if errors.Is(err, errNoHistory) {
		testenv.Missing(t, "%v", err)
	}
	check(t, err)
	return path
}

// primary ─── hub ─── old
func TestANodeThatReadsOnlyFormat1KeepsItsReleaseUntilItIsUpgraded(t *testing.T) {
	testenv.Slow(t, "it builds an older release")
	t.Parallel()
	s := newSite(t)
	primary, hub, old := s.addPrimary(), s.add("hub", "1:100/2"), s.add("old", "1:100/3")
	old.Program = releaseWithoutFormat2.program(t)
	primary.Calls(hub.Node, defaultRoute, "")
	old.Calls(hub.Node, defaultRoute, "")
	carryShop(primary, hub, old)
	start(hub, old, primary)

	plain := settest.Files{"index": "1"}
	primary.release(plain, "--wait")
	old.awaitShop(plain)

	linked := plain.With("home@", "index")
	check(t, linked.Write(primary.Path("public")))
	refusal := launch(t, primary.Signing("release", "shop", primary.Path("public"), "--wait"))(1)
	wantLine(t, refusal, "refused", old.Address, "upgrade fnsrelay")
	hub.awaitShop(linked)
	hint := "upgrade fnsrelay on " + old.Address
	testenv.Eventually(t, "the publisher shows the hint", func() bool {
		output, _ := primary.Command("nodes").Output()
		return strings.Contains(string(output), hint)
	})
	primary.awaitVerdict(old.Address, heartbeat.Behind)
	old.wantShop(plain)

	// A later release that needs nothing new reaches it again.
	plain = plain.With("index", "2")
	primary.release(plain, "--wait")
	old.awaitShop(plain)
	primary.awaitVerdict(old.Address, heartbeat.InStep)

	linked = plain.With("home@", "index")
	check(t, linked.Write(hub.Path("public")))
	wantLine(t, launch(t, hub.Signing("release", "shop", hub.Path("public"), "--wait", "--timeout", "20s"))(1), "upgrade fnsrelay")
	if r := old.status(); r.SetAside > 0 || r.Totals.Refused > 0 {
		t.Errorf("the older node has set aside %d, and refused %d", r.SetAside, r.Totals.Refused)
	}

	old.stop()
	old.Program = ""
	start(old)
	old.awaitShop(linked)
	primary.awaitVerdict(old.Address, heartbeat.InStep)
}

func TestNodesOfAnOlderReleaseStayInStepAndSetNothingAside(t *testing.T) {
	testenv.Slow(t, "it builds an older release")
	t.Parallel()
	s := newSite(t)
	primary, old, behind, stick := s.addPrimary(), s.add("old", "1:100/2"), s.add("behind", "1:100/3"), s.add("stick", "1:100/4")
	old.Program = releaseWithoutSets.program(t)
	stick.Program = old.Program
	primary.Calls(old.Node, "", "")
	old.Calls(behind.Node, "", "")
	primary.AddLink(stick.Address)
	primary.NetworkSettings = `mirrors = ["1:100/2"]`
	stick.AddLink(primary.Address)
	primary.Tables += "\n[[set]]\nname = \"shop\"\nkeys = [\"../publisher.pub.pem\"]\n"
	records := append(lookups(20, 1), certificate())
	primary.put(records...)
	start(behind, old, primary)
	behind.awaitServingOnly(records...)

	timed := lookup("timed", 1)
	primary.run("release", "shop", folderOf(t, timed), "--key", filepath.Join(s.Dir, "publisher.pem"))
	primary.run("publish", "--at", "+2s", folderOf(t, timed))
	primary.run("withdraw", records[0].name)
	wantLine(t, primary.run("publish", "--wait", folderOf(t, records[1])), "confirmed "+old.Address)
	records[0] = timed
	behind.awaitServingOnly(records...)
	check(t, stick.WriteConfig())
	stick.run("toss", primary.pack(stick.Address))
	stick.wantServing(records...)

	primary.run("reconcile", "--link", old.Address)
	primary.awaitVerdict(old.Address, heartbeat.InStep)
	behind.awaitInStep()
	start(stick)
	for _, n := range []*node{old, stick} {
		if r := n.status(); r.SetAside > 0 || len(r.Warnings) > 0 || r.Totals.Refused > 0 {
			t.Errorf("%s has set aside %d, and warns of %q", n.Name, r.SetAside, r.Warnings)
		}
	}

	// Upgraded, it goes on from its store, and does not have to fill.
	old.stop()
	old.Program = ""
	if output, _ := old.Command("status", "--json").Output(); !hasLine(string(output), `"filling": false`) {
		t.Errorf("an upgraded node is bootstrapping:\n%s", output)
	}
	start(old)
	primary.awaitVerdict(behind.Address, heartbeat.InStep)
}

// first (1d7d651) ─── primary ─── second (14e05a1) ─── behind
func TestNodesOfThreeReleasesJudgeEachOtherRightly(t *testing.T) {
	testenv.Slow(t, "it builds the older releases")
	t.Parallel()
	s := newSite(t)
	primary := s.addPrimary()
	first, second, behind := s.add("first", "1:100/2"), s.add("second", "1:100/3"), s.add("behind", "1:100/4")
	first.Program = releaseWithoutSets.program(t)
	second.Program = releaseWithoutFormat2.program(t)
	primary.Calls(first.Node, "", "")
	primary.Calls(second.Node, "", defaultRoute)
	behind.Calls(second.Node, defaultRoute, "")
	primary.put(append(lookups(40, 1), certificate())...)
	start(first, second, behind, primary)
	awaitAllInStep := func() {
		t.Helper()
		for _, viewer := range []*node{primary, second, behind} {
			for _, n := range []*node{primary, first, second, behind} {
				viewer.awaitVerdict(n.Address, heartbeat.InStep)
			}
		}
	}
	awaitAllInStep()

	first.stop()
	behind.stop()
	shop := lookup("shop", 1)
	primary.run("publish", folderOf(t, shop))
	for _, viewer := range []*node{primary, second} {
		viewer.awaitVerdict(first.Address, heartbeat.Behind)
		viewer.awaitVerdict(behind.Address, heartbeat.Behind)
		viewer.awaitVerdict(second.Address, heartbeat.InStep)
	}

	start(first, behind)
	confirmations := primary.run("publish", "--wait", folderOf(t, shop))
	for _, n := range []*node{first, second, behind} {
		wantLine(t, confirmations, "confirmed "+n.Address)
		n.wantServing(shop)
	}
	awaitAllInStep()

	second.stop()
	primary.run("withdraw", shop.name)
	primary.awaitVerdict(second.Address, heartbeat.Behind)
	start(second)
	awaitAllInStep()
	for _, n := range []*node{first, second} {
		if r := n.status(); r.SetAside > 0 || r.Totals.Refused > 0 {
			t.Errorf("%s has set aside %d and refused %d", n.Name, r.SetAside, r.Totals.Refused)
		}
	}
}

func TestHubSharesABacklogAmongOldAndNewNodes(t *testing.T) {
	testenv.Slow(t, "it builds an older release")
	t.Parallel()
	s := newSite(t)
	hub := s.addPrimary()
	var leaves []*node
	for i := range wire.FewLinks + 1 {
		leaves = append(leaves, s.add(fmt.Sprint("leaf", i), fmt.Sprint("1:100/", 10+i)))
		hub.Calls(leaves[i].Node, "", "")
	}
	// Each of the two passes on what came in messages that were not addressed to it.
	old, behindOld, behindNew := leaves[0], s.add("behind-old", "1:100/20"), s.add("behind-new", "1:100/21")
	old.Program = releaseWithoutSets.program(t)
	behindNew.Program = old.Program
	old.Calls(behindOld.Node, "", "")
	leaves[1].Calls(behindNew.Node, "", "")
	all := append([]*node{behindOld, behindNew}, leaves...)
	start(append(all, hub)...)
	hub.awaitConnected()

	records := append(lookups(2*store.BacklogThreshold, 1), certificate())
	hub.run("publish", folderOf(t, records...))
	for _, n := range all {
		n.awaitServingOnly(records...)
		if r := n.status(); r.SetAside > 0 || r.Totals.Refused > 0 {
			t.Errorf("%s has set aside %d and refused %d", n.Name, r.SetAside, r.Totals.Refused)
		}
	}
}
