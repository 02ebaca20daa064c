package sets

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// largeSite returns a host that shows enough files to have spare trees, and the files.
func largeSite(t *testing.T) (*host, settest.Files) {
	if !durable.CanSyncAll {
		t.Skip("this system keeps no spare trees")
	}
	a, _ := pair(t)
	files := settest.Files{"a/b/c": "1", "a/d": "2", "file": "3", "link@": "file"}
	for i := range MinFilesForSpares {
		files[fmt.Sprint("still/", i)] = "same"
	}
	a.switchTo(files)
	return a, files
}

// switchTo releases files, checks the mirror, and does what Run does a second later.
func (h *host) switchTo(files settest.Files) {
	h.t.Helper()
	h.release(files)
	h.shows(files)
	if report, err := h.Verify(h.t.Context(), false); err != nil || len(report.Files) > 0 {
		h.t.Fatalf("%+v, %v", report.Files, err)
	}
	h.maintainAsDaemon()
}

func (h *host) maintainAsDaemon() {
	h.PrepareSpares(h.t.Context())
	h.must(h.Maintain())
}

func (h *host) inEachTree(name string) []string {
	paths, err := filepath.Glob(filepath.Join(h.home, "www/.shop.trees/*", name))
	h.must(err)
	return paths
}

// stillDirs returns the directory of the unchanged files in each tree.
func (h *host) stillDirs() (dirs []os.FileInfo) {
	for _, path := range h.inEachTree("still") {
		if !strings.Contains(path, ".link/") {
			info, err := os.Stat(path)
			h.must(err)
			dirs = append(dirs, info)
		}
	}
	return dirs
}

func TestALargeMirrorSwitchesWithoutTouchingWhatStays(t *testing.T) {
	a, files := largeSite(t)
	without := func(names ...string) settest.Files {
		rest := maps.Clone(files)
		for _, name := range names {
			delete(rest, name)
		}
		return rest
	}
	var known []os.FileInfo
	for i, next := range []settest.Files{
		files.With("file", "edited"),
		files.With("a/b/new", "4"),
		without("a/b/c", "a/d").With("a", "now a file"),
		without("file", "link@").With("file/inner", "5").With("link/inner", "6"),
		files.With("link@", "a"),
	} {
		a.switchTo(next)
		a.wait(2 * checkout.Grace)
		a.maintainAsDaemon()

		// After the first switch the same three trees take turns.
		dirs := a.stillDirs()
		if i == 0 {
			known = dirs
		}
		for _, dir := range dirs {
			isKnown := false
			for _, other := range known {
				isKnown = isKnown || os.SameFile(dir, other) && dir.ModTime().Equal(other.ModTime())
			}
			if !isKnown || len(dirs) != 1+maxSpares {
				t.Fatalf("release %d: of %d trees, one was made anew", i, len(dirs))
			}
		}
	}
	for _, path := range a.inEachTree("file") {
		if info, err := os.Stat(path); err != nil || !os.SameFile(info, a.stat("file")) {
			t.Errorf("%s takes room of its own: %v", path, err)
		}
	}
}

func TestAReaderKeepsItsMinuteAmongSpares(t *testing.T) {
	a, files := largeSite(t)
	opened, err := filepath.EvalSymlinks(a.www(""))
	a.must(err)
	for i := range 3 {
		a.switchTo(files.With("file", fmt.Sprint("edit ", i)))
		a.wait(checkout.Grace / 4)
		a.maintainAsDaemon()
		a.must(files.Compare(opened))
	}
}

func TestADamagedTreeIsNotShownAgain(t *testing.T) {
	a, files := largeSite(t)
	a.must(errors.Join(os.Remove(a.www("still/1")), os.WriteFile(a.www("still/stray"), nil, 0o644)))
	for i := range 3 {
		a.switchTo(files.With("file", fmt.Sprint("edit ", i)))
		a.wait(2 * checkout.Grace)
		a.maintainAsDaemon()
	}

	a.must(os.WriteFile(a.www("still/2"), []byte("spoilt in every tree"), 0o644))
	_, err := a.Verify(t.Context(), true)
	a.must(err)
	a.maintainAsDaemon()
	a.switchTo(files)
}

func TestSparesAreGivenUpForRoomAndAtARestart(t *testing.T) {
	a, files := largeSite(t)
	a.restart()
	a.must(a.Maintain())
	if trees := len(a.stillDirs()); trees != 1 {
		t.Errorf("%d trees are left after a restart", trees)
	}
	a.switchTo(files.With("file", "edited"))
	a.must(a.Drop())
	a.maintainAsDaemon()
	if trees := len(a.stillDirs()); trees != 1 {
		t.Errorf("%d trees are left when room is needed", trees)
	}
}
