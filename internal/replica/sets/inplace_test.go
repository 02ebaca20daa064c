package sets

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// inPlaceHost returns a host whose mirror is in place.
func inPlaceHost(t *testing.T) *host {
	h, _ := pair(t)
	h.inPlace = true
	h.start()
	return h
}

func (h *host) publish(files settest.Files) {
	h.t.Helper()
	h.release(files)
	h.must(h.Advance(h.t.Context()))
}

func (h *host) plant(name, content string) { h.must(os.WriteFile(h.www(name), []byte(content), 0o644)) }

func (h *host) failsWith(text string) {
	h.t.Helper()
	if err := h.Advance(h.t.Context()); err == nil || !strings.Contains(err.Error(), text) {
		h.t.Fatalf("got %v, want an error with %q", err, text)
	}
}

// randomTree draws from so few names that each is a file, a link and a directory in turn.
func randomTree(random *rand.Rand, into settest.Files, dir string) settest.Files {
	into[dir+"always"] = "here"
	for _, name := range []string{"a", "b", "c"} {
		switch kind := random.IntN(6); {
		case kind == 0:
			into[dir+name+"@"] = "always"
		case kind == 1:
			into[dir+name+"*"] = "program"
		case kind == 2:
			into[dir+name] = fmt.Sprint(random.IntN(2))
		case kind < 5 && strings.Count(dir, "/") < 2:
			randomTree(random, into, dir+name+"/")
		}
	}
	return into
}

func TestInPlaceFollowsAnyHistory(t *testing.T) {
	h := inPlaceHost(t)
	h.publish(settest.Awkward())
	h.plant("upload", "theirs")
	top := h.stat("")
	random := rand.New(rand.NewPCG(1, 2))
	for range 60 {
		if random.IntN(4) == 0 {
			h.release(randomTree(random, settest.Files{}, "")) // The mirror skips this one.
		}
		if random.IntN(8) == 0 {
			h.wipe()
		}
		files := randomTree(random, settest.Files{}, "")
		h.release(files)
		h.shows(files.With("upload", "theirs"))
		report, err := h.Verify(t.Context(), false)
		if err != nil || report.Unrepaired > 0 {
			t.Fatalf("verify finds %+v, %v", report, err)
		}
	}
	if !os.SameFile(top, h.stat("")) {
		t.Error("the mirror has another inode")
	}
}

func TestInPlaceOrderAndCost(t *testing.T) {
	h := inPlaceHost(t)
	files := settest.Files{"index": "1", "deep/er/list": "1", "same/file": "same"}
	h.publish(files.With("old", "gone soon"))

	// An update that looked into the unchanged directory would put this right.
	h.must(os.Remove(h.www("same/file")))
	h.release(files.With("index", "2").With("deep/er/list", "2").With("new", "added"))
	var steps []string
	restore := durable.Intercept(func(op durable.Op, path string, run func() error) error {
		name, inMirror := strings.CutPrefix(path, h.www("")+"/")
		if inMirror && (op == durable.OpRename || op == durable.OpRemove) {
			steps = append(steps, fmt.Sprint(op, " ", name))
		}
		return run()
	})
	defer restore()
	h.must(h.Advance(t.Context()))
	const want = "rename new, rename deep/er/list, rename index, remove old"
	if got := strings.Join(steps, ", "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestInPlaceVerifyRepairsOnlyOurs(t *testing.T) {
	h := inPlaceHost(t)
	files := settest.Files{"index": "ours", "dir/file": "ours"}
	h.publish(files)
	h.plant("index", "defaced")
	h.plant("dir/upload", "theirs")
	h.must(os.Chmod(h.www("dir"), 0o775))

	report, err := h.Verify(t.Context(), true)
	h.must(err)
	want := map[findings.Fault]int{findings.Altered: 1, findings.Foreign: 1}
	if !maps.Equal(report.Counts, want) || report.Unrepaired != 0 || h.stat("dir").Mode().Perm() != 0o775 {
		t.Errorf("got %+v, and the mode %v", report, h.stat("dir").Mode())
	}
	h.must(files.With("dir/upload", "theirs").Compare(h.www("")))

	h.release(settest.Files{"dir": "now a file"})
	h.failsWith("dir/upload\" belongs to no release")
	h.must(files.With("dir/upload", "theirs").Compare(h.www("")))
	h.release(settest.Files{"index": "alone"})
	h.shows(settest.Files{"index": "alone", "dir/upload": "theirs"})
	h.sign(NewDraft(new(h.Status()), *h.clock), key) // a withdrawal
	h.shows(settest.Files{"dir/upload": "theirs"})
}

func TestInPlaceFollowsNoPlantedLink(t *testing.T) {
	h := inPlaceHost(t)
	theirs := settest.Files{"file": "theirs", "sub/file": "theirs"}
	outside := h.home + "/outside"
	h.must(theirs.Write(outside))
	h.publish(settest.Files{"changed/file": "1", "removed/file": "1", "removed/sub/file": "1", "leaf": "1"})
	for name, target := range map[string]string{"changed": outside, "removed": outside, "leaf": outside + "/file"} {
		h.must(os.RemoveAll(h.www(name)))
		h.must(os.Symlink(target, h.www(name)))
	}

	next := settest.Files{"changed/file": "2", "leaf": "2"}
	h.release(next)
	h.shows(next.With("removed@", outside))
	h.must(theirs.Compare(outside))
}

func TestInPlaceRefusesOutsideLinks(t *testing.T) {
	h := inPlaceHost(t)
	h.publish(settest.Files{"index": "1"})
	h.release(settest.Files{"index": "2", "out@": "../elsewhere"})
	h.failsWith("outside_links")
	h.must(settest.Files{"index": "1"}.Compare(h.www("")))
}

func TestInPlaceLeavesABareMountPointAlone(t *testing.T) {
	h := inPlaceHost(t)
	h.publish(settest.Files{"index": "1"})
	h.must(os.Rename(h.home+"/www", h.home+"/unmounted"))
	h.must(os.MkdirAll(h.www(""), 0o755))
	h.release(settest.Files{"index": "2"})
	h.failsWith("not mounted")

	h.must(os.RemoveAll(h.home + "/www"))
	h.must(os.Rename(h.home+"/unmounted", h.home+"/www"))
	h.shows(settest.Files{"index": "2"})
}

func TestSwitchingKindsLosesNothing(t *testing.T) {
	h, _ := pair(t)
	h.publish(settest.Files{"index": "1", "old": "1"})
	tree := h.stat("")
	files := settest.Files{"index": "2"}
	h.release(files)

	h.inPlace = true
	h.restart()
	h.shows(files)
	if info, err := os.Lstat(h.www("")); err != nil || !os.SameFile(info, tree) {
		t.Fatalf("the shown tree has not taken the link's place: %v", err)
	}
	h.plant("upload", "theirs")

	h.inPlace = false
	h.restart()
	h.shows(files)
	h.must(files.With("upload", "theirs").Compare(h.www("") + ".old"))
}

func TestAdopt(t *testing.T) {
	docroot := settest.Files{"index": "old", "same": "same", "uploads/photo": "theirs"}
	files := settest.Files{"index": "new", "same": "same", "added": "new"}
	for _, inPlace := range []bool{false, true} {
		h, _ := pair(t)
		h.inPlace = inPlace
		h.start()
		h.must(docroot.Write(h.www("")))
		if _, err := h.Adopt(t.Context(), false); err == nil {
			t.Error("adopted with no release")
		}
		h.release(files)
		h.failsWith("fnsrelay adopt shop")
		if _, err := h.Verify(t.Context(), true); err == nil {
			t.Error("a repair took the directory over")
		}
		plan, err := h.Adopt(t.Context(), true)
		h.must(err)
		if plan.Added != 1 || plan.Changed != 1 || plan.Removed+plan.Kept != 1 || (plan.Kept == 1) != inPlace {
			t.Errorf("the dry run says %+v", plan)
		}
		h.must(docroot.Compare(h.www("")))

		_, err = h.Adopt(t.Context(), false)
		h.must(err)
		if inPlace {
			h.shows(files.With("uploads/photo", "theirs"))
		} else {
			h.shows(files)
			h.must(docroot.Compare(plan.Aside))
		}
		if again, err := h.Adopt(t.Context(), false); err != nil || again.Needed {
			t.Errorf("a second adoption gives %+v, %v", again, err)
		}
	}
}
