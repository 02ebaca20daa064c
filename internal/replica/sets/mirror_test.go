package sets

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/route"
)

func TestMirrorsAgreeOnTimesWhateverTheySkipped(t *testing.T) {
	a, b := pair(t)
	files := settest.Awkward()
	a.release(files)
	a.shows(files)
	large, hidden := a.stat("large"), a.stat(".hidden")
	delete(files, "empty")
	for _, files = range []settest.Files{files.With(".hidden", "new"), files.With("empty/now a directory", "")} {
		a.release(files)
		a.shows(files)
	}
	b.toss(a.pack(all)...)
	b.shows(files)
	for name := range files {
		if name = strings.TrimSuffix(name, "*"); !a.stat(name).IsDir() && !a.stat(name).ModTime().Equal(b.stat(name).ModTime()) {
			t.Errorf("%q has two times", name)
		}
	}
	if !os.SameFile(large, a.stat("large")) || !a.stat(".hidden").ModTime().After(hidden.ModTime()) {
		t.Error("an unchanged file was copied, or a changed one got no later time")
	}
}

func TestAnOldTreeStaysAMinute(t *testing.T) {
	a, _ := pair(t)
	a.release(settest.Files{"a": "1"})
	a.shows(settest.Files{"a": "1"})
	opened, err := filepath.EvalSymlinks(a.www(""))
	a.must(err)
	a.wait(time.Hour)
	withdrawal := a.draft(nil)
	withdrawal.Root = tree.Ref{}
	a.sign(withdrawal, key)
	for _, want := range []settest.Files{{"a": "1"}, {"a": "1"}, nil} {
		a.restart()
		a.shows(nil)
		a.must(errors.Join(a.Maintain(), want.Compare(opened)))
		a.wait(checkout.Grace - time.Second)
	}
}

func TestAStartTime(t *testing.T) {
	a, b := pair(t)
	timed := func(content string, after time.Duration) {
		d := a.draft(settest.Files{"a": content})
		d.Start = a.clock.Add(after).Unix()
		r := a.sign(d, key)
		b.toss(a.pack(all)...)
		if !b.Serves(r.ID) {
			t.Errorf("%s is not confirmed as staged", content)
		}
	}
	a.release(settest.Files{"a": "now"})
	timed("cancelled", time.Minute)
	timed("later", 2*time.Minute)
	b.wipe()
	b.must(os.RemoveAll(b.home + "/www"))
	b.reconcile(a)
	for _, want := range []string{"now", "now", "later"} {
		a.shows(settest.Files{"a": want})
		b.shows(settest.Files{"a": want})
		b.wait(time.Minute)
	}
}

func TestADirectoryInTheLinksPlaceIsLeftAlone(t *testing.T) {
	a, _ := pair(t)
	theirs := settest.Files{"precious": "1"}
	a.must(theirs.Write(a.www("")))
	r := a.release(settest.Files{"a": "1"})
	_, repairErr := a.Verify(t.Context(), true)
	if err := a.Advance(t.Context()); err == nil || !strings.Contains(err.Error(), "move it aside") || repairErr == nil || a.Serves(r.ID) {
		t.Errorf("%v, %v", err, repairErr)
	}
	a.must(errors.Join(theirs.Compare(a.www("")), os.Rename(a.www(""), a.www("")+".old")))
	a.shows(settest.Files{"a": "1"})
}

func TestAFullDiskLeavesTheOldRelease(t *testing.T) {
	a, _ := pair(t)
	a.release(settest.Files{"a": "1"})
	a.shows(settest.Files{"a": "1"})
	r := a.release(settest.Files{"a": "2"})
	restore := durable.Intercept(func(durable.Op, string, func() error) error { return syscall.ENOSPC })
	err := a.Advance(t.Context())
	restore()
	trees, _ := os.ReadDir(a.home + "/www/.shop.trees")
	if !errors.Is(err, syscall.ENOSPC) || !strings.Contains(a.Status().Trouble, "no space left") || a.Serves(r.ID) || len(trees) != 1 {
		t.Errorf("%v, with %v", err, trees)
	}
	a.must(settest.Files{"a": "1"}.Compare(a.www("")))
	a.shows(settest.Files{"a": "2"})
}

func TestVerifyAndTheScrubRepairAMirror(t *testing.T) {
	a, _ := pair(t)
	files := settest.Awkward()
	a.release(files)
	a.shows(files)
	spoil := func() {
		was := a.stat(".hidden").ModTime()
		a.must(errors.Join(os.WriteFile(a.www(".hidden"), []byte("bad"), 0), os.Chtimes(a.www(".hidden"), was, was),
			os.Chmod(a.www("bin/run"), 0o644), os.RemoveAll(a.www("a b")), os.WriteFile(a.www("void/stray"), nil, 0o644)))
	}
	spoil()
	for _, repair := range []bool{false, true} {
		report, err := a.Verify(t.Context(), repair)
		want := map[findings.Fault]int{findings.Altered: 2, findings.Missing: 1, findings.Unknown: 1}
		if err != nil || !maps.Equal(report.Counts, want) || (report.Unrepaired == 0) != repair {
			t.Errorf("%+v, %v", report, err)
		}
	}
	a.shows(files)
	spoil()
	for range 2 {
		a.must(a.Scrub(t.Context()))
		a.wait(10 * time.Second)
	}
	a.shows(files)

	a.must(os.RemoveAll(a.home + "/www"))
	if err := a.Advance(t.Context()); err == nil {
		t.Error("wrote where a mount may be missing")
	}
	_, err := a.Verify(t.Context(), true)
	a.must(err)
	a.shows(files)
}

func TestACancelledReleaseStaysCancelled(t *testing.T) {
	a, b := pair(t)
	a.release(settest.Files{"a": "now"})
	d := a.draft(settest.Files{"a": "cancelled"})
	d.Start = a.clock.Add(time.Minute).Unix()
	a.sign(d, key)
	b.toss(a.pack(all)...)
	for _, content := range []string{"before its start", "after its start"} {
		b.must(b.History.Add(a.release(settest.Files{"a": content}), route.Trail{})) // the objects are slow to follow
		b.wait(time.Hour)
		b.restart()
		b.shows(settest.Files{"a": "now"})
	}
}
