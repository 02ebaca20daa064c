package mirror_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

const (
	shop        fnsl.Name = "demo.lookup.shop.fnsl"
	news        fnsl.Name = "demo.lookup.news.fnsl"
	blog        fnsl.Name = "demo.lookup.blog.fnsl"
	certificate           = "demo.certificate.fnc"
)

var demo, rekeyed = nodetest.Demo(), nodetest.Rekeyed()

func filled(t *testing.T, tables string) *nodetest.Node {
	n := nodetest.New(t, "1:100/1", tables)
	n.Publish(demo.Certificate(1), demo.Lookup("shop", 2), demo.Lookup("news", 2), demo.Lookup("blog", 2), demo.Error(704, 1))
	n.Check(n.RunOnce(context.Background()))
	return n
}

func verify(n *nodetest.Node, options mirror.CheckOptions) map[string]findings.Fault {
	return verifyInSteps(n.Mirrors[0], options, 2)
}

func verifyInSteps(m *mirror.Mirror, options mirror.CheckOptions, step int) map[string]findings.Fault {
	check := m.NewCheck(options)
	defer check.Close()
	for done := false; !done; {
		done = nodetest.Must(check.Step(step))
	}
	faults := map[string]findings.Fault{}
	for _, finding := range check.Files {
		faults[finding.Name] = finding.Fault
	}
	return faults
}

func TestFilesAreReadableWhateverTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	n := filled(t, "[[mirror]]\npath = \"srv/fns/b\"")
	for path, want := range map[string]os.FileMode{"www": 0o755, "srv": 0o755, "srv/fns": 0o755, "srv/fns/b": 0o755, "www/" + string(shop): 0o644} {
		if mode := nodetest.Must(os.Stat(n.Path(path))).Mode().Perm(); mode != want {
			t.Errorf("%s has mode %o", path, mode)
		}
	}
	if entries := nodetest.Must(os.ReadDir(n.Path("www"))); len(entries) != 5 {
		t.Errorf("the mirror holds %v", entries)
	}
}

func TestMirrorTakesOnlyItsKinds(t *testing.T) {
	n := filled(t, "[[mirror]]\npath = \"errors\"\nkinds = [\"error\"]")
	if entries := nodetest.Must(os.ReadDir(n.Path("errors"))); len(entries) != 1 || entries[0].Name() != "demo.error.704.fnsl" {
		t.Errorf("the mirror holds %v", entries)
	}
}

func TestNarrowedMirrorDropsWhatIsWithdrawnAndWidenedCatchesUp(t *testing.T) {
	const wide, narrow = "[[mirror]]\npath = \"b\"\n", "[[mirror]]\npath = \"b\"\nkinds = [\"error\"]"
	n := filled(t, wide)
	n.Restart(narrow)
	n.WriteFile("b/"+string(news), []byte("somebody else's"))
	n.Withdraw(blog)
	n.Withdraw(news)
	n.Publish(demo.Lookup("shop", 3))
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "b/"+string(blog), nil)
	expectIn(t, n, "b/"+string(news), []byte("somebody else's"))
	expectIn(t, n, "b/"+string(shop), demo.Lookup("shop", 2))

	n.Restart(wide)
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "b/"+string(news), nil)
	expectIn(t, n, "b/"+string(shop), demo.Lookup("shop", 3))
}

func TestCheckFindsEachFaultAndRepairsOnlyItsOwn(t *testing.T) {
	n := filled(t, "")
	n.Withdraw("demo.lookup.blog.fnsl")
	n.Check(n.RunOnce(context.Background()))
	n.Check(os.Remove(n.Path("www/demo.error.704.fnsl")))
	n.Check(os.Chmod(n.Path("www/demo.certificate.fnc"), 0o600))
	n.WriteFile("www/demo.lookup.shop.fnsl", demo.Lookup("shop", 1))
	n.WriteFile("www/demo.lookup.news.fnsl", demo.Lookup("news", 3))
	n.WriteFile("www/demo.lookup.blog.fnsl", demo.Lookup("blog", 2))
	n.WriteFile("www/index.html", nil)
	want := map[string]findings.Fault{"demo.error.704.fnsl": findings.Missing, "demo.certificate.fnc": findings.Altered, string(shop): findings.Altered,
		"demo.lookup.blog.fnsl": findings.Withdrawn, "demo.lookup.news.fnsl": findings.Newer, "index.html": findings.Unknown}
	left := map[string]findings.Fault{"demo.lookup.news.fnsl": findings.Newer, "index.html": findings.Unknown}
	for i, step := range []struct {
		options mirror.CheckOptions
		want    map[string]findings.Fault
	}{
		{mirror.CheckOptions{}, want}, {mirror.CheckOptions{Repair: true}, want}, {mirror.CheckOptions{Prune: true}, left},
		{mirror.CheckOptions{}, map[string]findings.Fault{"demo.lookup.news.fnsl": findings.Newer}},
	} {
		if got := verify(n, step.options); !maps.Equal(got, step.want) {
			t.Errorf("check %d found %v", i, got)
		}
	}
}

func TestScrubRepairsUnasked(t *testing.T) {
	n := filled(t, "")
	for i := range 250 {
		n.Publish(demo.Lookup(fmt.Sprint("aa", i), 1))
	}
	n.Check(n.RunOnce(context.Background()))
	n.WriteFile("www/"+string(shop), []byte("defaced"))
	for range 4 {
		n.Clock = n.Clock.Add(time.Second)
		n.Check(n.Mirrors[0].Scrub())
	}
	n.Expect(shop, demo.Lookup("shop", 2))
}

func TestScrubPausesAfterASlowStep(t *testing.T) {
	n := filled(t, "")
	for i := range 100 {
		n.Publish(demo.Lookup(fmt.Sprint("aa", i), 1))
	}
	n.Check(errors.Join(n.RunOnce(context.Background()), n.Mirrors[0].Flush()))
	n.WriteFile("www/"+string(shop), []byte("defaced")) // the second step would find it
	slowDisk := func() time.Time {
		n.Clock = n.Clock.Add(20 * time.Millisecond)
		return n.Clock
	}
	m := nodetest.Must(mirror.New(mirror.Settings{Path: n.Path("www"), Takes: n.Areas.Carries}, n.Store, n.Intake, n.Log, slowDisk))
	for second, want := range []string{"defaced", "defaced", "defaced", "defaced", string(demo.Lookup("shop", 2))} {
		n.Check(m.Scrub())
		if got := nodetest.Must(os.ReadFile(n.Path("www/" + string(shop)))); string(got) != want {
			t.Fatalf("after %d s the file holds %.20q", second, got)
		}
		n.Clock = n.Clock.Add(time.Second)
	}
}

func TestDirectoryThatRsyncKeptIsAdoptedWithoutRewriting(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	n.WriteFile("www/"+string(shop), demo.Lookup("shop", 1))
	before := nodetest.Must(os.Stat(n.Path("www/" + string(shop))))
	n.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	if n.Mirrored(shop); !os.SameFile(before, nodetest.Must(os.Stat(n.Path("www/"+string(shop))))) {
		t.Error("the file was rewritten")
	}
}

func TestWipedStoreNeverPutsOlderRecordsInItsMirror(t *testing.T) {
	n := filled(t, "")
	n.Publish(rekeyed.Certificate(2), rekeyed.Lookup("shop", 1))
	n.Check(n.RunOnce(context.Background()))
	n.Wipe("")
	n.Offer(nil, change.Record, demo.Certificate(1), demo.Lookup("shop", 2), demo.Lookup("news", 1))
	n.Expect("demo.certificate.fnc", rekeyed.Certificate(2))
	n.Expect(shop, rekeyed.Lookup("shop", 1))
	n.Expect("demo.lookup.news.fnsl", demo.Lookup("news", 2))
}

func TestMissingDirectoryStallsOnlyItselfAndCatchesUp(t *testing.T) {
	n := filled(t, "[[mirror]]\npath = \"other\"")
	n.Check(os.Rename(n.Path("other"), n.Path("away")))
	n.Publish(demo.Lookup("shop", 3))
	if err := n.RunOnce(context.Background()); err == nil || !strings.Contains(n.Status().Mirrors[1].Stalled, "gone") {
		t.Errorf("got %v and %+v", err, n.Status().Mirrors[1])
	}
	n.Expect(shop, demo.Lookup("shop", 3))
	n.Check(os.Mkdir(n.Path("other"), 0o755))
	n.Check(n.RunOnce(context.Background()))
	if entries := nodetest.Must(os.ReadDir(n.Path("other"))); len(entries) != 5 || !n.Status().InStep {
		t.Errorf("refilled with %v; problems: %q", entries, n.Status().Problems)
	}
}

func TestNarrowedMirrorDropsAWithdrawnFileThatHasASuccessor(t *testing.T) {
	n := filled(t, "[[mirror]]\npath = \"b\"\n")
	n.Restart("[[mirror]]\npath = \"b\"\nkinds = [\"error\"]")
	n.Withdraw(blog)
	n.Publish(demo.Lookup("blog", 3))
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "b/"+string(blog), nil)
}
