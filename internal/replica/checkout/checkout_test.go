package checkout

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

var publicKey, privateKey = settest.Key(1)

// objectMap is an object store in memory.
type objectMap map[tree.ID][]byte

func (m objectMap) Get(id tree.ID) ([]byte, error) {
	object, ok := m[id]
	if !ok {
		return nil, tree.ErrMissing
	}
	return object, nil
}

func (m objectMap) put(id tree.ID, object []byte) error {
	m[id] = bytes.Clone(object)
	return nil
}

// fixture is a mirror and a series of releases for it.
type fixture struct {
	t       *testing.T
	dir     string
	mirror  Mirror
	objects objectMap
	last    release.Release

	archive bool
	prepare func(source string) // if not nil, is called before the source is read
}

func newFixture(t *testing.T) *fixture {
	dir := testenv.MemoryDir(t)
	return &fixture{t: t, dir: dir, mirror: Mirror(filepath.Join(dir, "www/shop")), objects: objectMap{}}
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// release makes the next release. With nil files it is a withdrawal.
func (f *fixture) release(files settest.Files) *release.Signed {
	f.t.Helper()
	next := release.After("shop", &f.last, time.Unix(1_800_000_000, 0))
	next.Format = release.Files
	if files != nil {
		source := filepath.Join(f.dir, "source")
		f.must(files.Write(source))
		if f.prepare != nil {
			f.prepare(source)
		}
		listing, err := scan.List(f.t.Context(), source, scan.Options{MaxSize: 1 << 30, Archive: f.archive})
		f.must(err)
		scanner := scan.Scanner{
			Revision: &tree.Revision{
				Source: f.objects,
				Put:    f.objects.put,
				Time:   next.Time,
				Report: func(tree.Action, string, *tree.Entry) {},
			},
			Old:      f.last.Root,
			Progress: func(int64) {},
		}
		next.Root, err = scanner.Read(f.t.Context(), listing)
		f.must(err)
	}
	f.last = next
	signed, err := release.Parse(next.Sign(privateKey))
	f.must(err)
	return signed
}

func (f *fixture) build(r *release.Signed, source LinkSource) Tree {
	f.t.Helper()
	built, err := f.mirror.Build(f.t.Context(), f.objects, r, source)
	f.must(err)
	return built
}

func (f *fixture) show(r *release.Signed, source LinkSource) Tree {
	f.t.Helper()
	built := f.build(r, source)
	f.must(f.mirror.Show(built))
	return built
}

func (f *fixture) path(name string) string { return filepath.Join(string(f.mirror), name) }

func (f *fixture) stat(name string) os.FileInfo {
	f.t.Helper()
	info, err := os.Stat(f.path(name))
	f.must(err)
	return info
}

// corrupt changes a file's one byte, and keeps its size and time.
func (f *fixture) corrupt(name string) {
	f.t.Helper()
	modified := f.stat(name).ModTime()
	f.must(os.WriteFile(f.path(name), []byte("?"), 0))
	f.must(os.Chtimes(f.path(name), modified, modified))
}

func TestATreeIsVisibleOnlyOnceItIsShown(t *testing.T) {
	f := newFixture(t)
	r := f.release(settest.Awkward())
	built := f.build(r, LinkSource{})
	f.must(settest.Files(nil).Compare(f.path("")))

	f.must(f.mirror.Show(built))
	f.must(settest.Awkward().Compare(f.path("")))
	shown, err := f.mirror.Shown()
	f.must(err)
	if shown != built || shown.Release != r.ID || !shown.SignedBy(publicKey) {
		t.Errorf("shows %+v, want %+v", shown, built)
	}
}

func TestOnlyUnchangedFilesAreShared(t *testing.T) {
	f := newFixture(t)
	first := f.release(settest.Files{"dir/same": "1", "changed": "1"})
	old := f.show(first, LinkSource{})
	same := f.stat("dir/same")

	files := settest.Files{"dir/same": "1", "changed": "2"}
	f.show(f.release(files), LinkSource{Tree: old, Root: first.Root})
	f.must(files.Compare(f.path("")))
	f.must(settest.Files{"dir/same": "1", "changed": "1"}.Compare(f.mirror.path(old)))
	if !os.SameFile(same, f.stat("dir/same")) {
		t.Error("an unchanged file was written again")
	}
}

func TestALinkSourceOfUnknownContentIsRead(t *testing.T) {
	f := newFixture(t)
	files := settest.Files{"good": "1", "bad": "2"}
	r := f.release(files)
	old := f.show(r, LinkSource{})
	good := f.stat("good")
	f.corrupt("bad")

	f.show(r, LinkSource{Tree: old})
	f.must(files.Compare(f.path("")))
	if !os.SameFile(good, f.stat("good")) {
		t.Error("a file with the right content was written again")
	}
}

func TestAFailedBuildLeavesNothing(t *testing.T) {
	f := newFixture(t)
	r := f.release(settest.Files{"a": "1", "b": "2"})
	delete(f.objects, tree.Sum([]byte("c2")))
	_, err := f.mirror.Build(t.Context(), f.objects, r, LinkSource{})
	if !errors.Is(err, tree.ErrMissing) {
		t.Errorf("got %v, want a missing object", err)
	}
	left, err := os.ReadDir(f.mirror.trees())
	f.must(err)
	if len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestAWithdrawalRemovesTheLinkAndIsRemembered(t *testing.T) {
	f := newFixture(t)
	f.show(f.release(settest.Files{"a": "1"}), LinkSource{})
	withdrawal := f.release(nil)
	f.show(withdrawal, LinkSource{})

	f.must(settest.Files(nil).Compare(f.path("")))
	shown, err := f.mirror.Shown()
	f.must(err)
	if shown.Release != withdrawal.ID || shown.HasFiles() {
		t.Errorf("shows %+v", shown)
	}
}

func TestALinkOfSomeoneElseIsNotReplaced(t *testing.T) {
	f := newFixture(t)
	built := f.build(f.release(settest.Files{"a": "1"}), LinkSource{})
	f.must(os.Symlink("elsewhere", string(f.mirror)))

	err := f.mirror.Show(built)
	if err == nil || !strings.Contains(err.Error(), "move it aside") {
		t.Errorf("got %v, want a hint to move the link", err)
	}
	if target, _ := os.Readlink(string(f.mirror)); target != "elsewhere" {
		t.Errorf("the link now leads to %q", target)
	}
}

func TestPruneGivesOnlyAReplacedTreeItsGrace(t *testing.T) {
	f := newFixture(t)
	r := f.release(settest.Files{"a": "1"})
	trees := map[string]Tree{}
	trees["replaced"] = f.show(r, LinkSource{})
	trees["shown"] = f.show(r, LinkSource{})
	trees["abandoned"] = f.build(r, LinkSource{})
	trees["next"] = f.build(r, LinkSource{})

	start := time.Unix(1_800_000_000, 0)
	for _, elapsed := range []time.Duration{0, Grace, Grace + time.Second} {
		f.must(f.mirror.Prune(trees["next"], start.Add(elapsed)))
		want := map[string]bool{"shown": true, "next": true, "replaced": elapsed <= Grace}
		for role, built := range trees {
			if got := exists(f.mirror.path(built)); got != want[role] {
				t.Errorf("after %s, the %s tree exists: %t", elapsed, role, got)
			}
		}
	}
}

func TestCheckNamesEachFault(t *testing.T) {
	f := newFixture(t)
	r := f.release(settest.Files{"content": "1", "dir/gone": "2", "good": "3", "mode": "4"})
	shown := f.show(r, LinkSource{})
	f.corrupt("content")
	f.must(os.Remove(f.path("dir/gone")))
	f.must(os.Chmod(f.path("mode"), 0o600))
	f.must(os.WriteFile(f.path("extra"), nil, 0o644))
	f.must(os.WriteFile(f.path("zzz"), nil, 0o644))

	for _, deep := range []bool{false, true} {
		want := map[string]findings.Fault{
			"content":  "",
			"dir/gone": findings.Missing,
			"extra":    findings.Unknown,
			"good":     "",
			"mode":     findings.Altered,
			"zzz":      findings.Unknown,
		}
		if deep {
			want["content"] = findings.Altered
		}
		got := map[string]findings.Fault{}
		check := Check{Objects: f.objects, Deep: deep, Found: func(path string, fault findings.Fault) error {
			got[path] = fault
			return nil
		}}
		f.must(check.Run(f.mirror, shown, r.RootEntry()))
		if !maps.Equal(got, want) {
			t.Errorf("deep %t: got %v, want %v", deep, got, want)
		}
	}
}
