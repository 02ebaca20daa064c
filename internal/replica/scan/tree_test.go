package scan

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func makeDir(t *testing.T, files settest.Files, links tree.Links) string {
	dir := t.TempDir()
	check(t, files.Write(dir))
	for path, target := range links {
		check(t, os.Symlink(target, filepath.Join(dir, path)))
	}
	return dir
}

func mustList(t *testing.T, dir string, options Options) *Listing {
	t.Helper()
	options.MaxSize = 1 << 20
	listing, err := List(t.Context(), dir, options)
	check(t, err)
	return listing
}

// entriesOf reads a listing as the scanner's next tree, and returns all but its
// directories by path.
func entriesOf(t *testing.T, r *Scanner, listing *Listing) map[string]tree.Entry {
	t.Helper()
	root, err := r.Read(t.Context(), listing)
	check(t, err)
	r.Old = root
	entries := map[string]tree.Entry{}
	var visit func(path string, dir tree.Ref, stamp int64) error
	visit = func(path string, dir tree.Ref, stamp int64) error {
		return tree.Open(r.Revision.Source, dir).Each(func(e *tree.Entry) error {
			e.Stamp = max(e.Stamp, stamp)
			if e.Kind == tree.Directory {
				return visit(tree.Join(path, e.Name), e.Ref, e.Stamp)
			}
			entries[tree.Join(path, e.Name)] = *e
			return nil
		})
	}
	check(t, visit("", root, 0))
	return entries
}

func TestEachLinkPolicy(t *testing.T) {
	dir := makeDir(t, settest.Files{"site/index": "1", "shared/logo": "22", "beside": "333"}, tree.Links{
		"site/home": "index", "site/assets": "../shared", "shared/same": "logo", "shared/up": "../beside",
	})
	for policy, want := range map[LinkPolicy]map[string]string{
		LinksKeep:   {"index": "", "home": "index", "assets": "../shared"},
		LinksFollow: {"index": "", "home": "index", "assets/logo": "", "assets/same": "logo", "assets/up": ""},
	} {
		listing := mustList(t, dir+"/site", Options{Links: policy})
		r := heap{}.reading()
		targets := map[string]string{}
		for path, e := range entriesOf(t, r, listing) {
			targets[path] = e.Target
		}
		if !maps.Equal(targets, want) || listing.Totals != r.Old.Totals {
			t.Errorf("%s gave %q, and listed %+v for %+v", policy, targets, listing.Totals, r.Old.Totals)
		}
	}
	_, err := List(t.Context(), dir+"/site", Options{MaxSize: 100})
	if err == nil || !strings.Contains(err.Error(), `assets": the link leads out`) || strings.Contains(err.Error(), "home") {
		t.Errorf("by default: %v", err)
	}
}

func TestLinksThatCannotBeFollowedAreNamed(t *testing.T) {
	dir := makeDir(t, settest.Files{"site/index": "1", "state/node.key": "2", "key.pem": "3"}, tree.Links{
		"site/dangling": "../nothing", "site/cycle": "../site", "site/key": "../key.pem", "site/inner": "../state/node.key",
	})
	options := Options{MaxSize: 100, Links: LinksFollow, Secrets: []string{dir + "/state", dir + "/key.pem"}}
	_, err := List(t.Context(), dir+"/site", options)
	for name, reason := range map[string]error{"dangling": errDangling, "cycle": errCycle, "key": errSecret, "inner": errSecret} {
		if err == nil || !strings.Contains(err.Error(), name+`": `+reason.Error()) {
			t.Errorf("%s is not refused because %v: %v", name, reason, err)
		}
	}
}

func TestPrivatePathsAreKeptPrivateOrNamed(t *testing.T) {
	dir := makeDir(t, settest.Files{"open": "1", "passwords": "2", "private/key": "3"}, nil)
	for path, mode := range map[string]os.FileMode{".": 0o755, "open": 0o644, "passwords": os.ModeSetuid | 0o600, "private": 0o700} {
		check(t, os.Chmod(filepath.Join(dir, path), mode))
	}
	modified := time.Unix(1_700_000_000, 5)
	check(t, os.Chtimes(dir+"/passwords", modified, modified))
	if got := mustList(t, dir, Options{}).Exposed(); !slices.Equal(got, []string{"passwords", "private/"}) {
		t.Errorf("named %q", got)
	}
	listing := mustList(t, dir, Options{Archive: true})
	e := entriesOf(t, heap{}.reading(), listing)["passwords"]
	if e.Mode() != 0o600 || !e.ModTime(0).Equal(modified) || listing.RootAttributes().Mode != 0o755 || listing.Exposed() != nil {
		t.Errorf("with --archive: %+v, and named %q", e, listing.Exposed())
	}
}

func TestALiveTreeIsTakenAsItIsWhenRead(t *testing.T) {
	dir := makeDir(t, settest.Files{"gone": "1", "log": "22", "rotated": "333", "swapped/secret": "4"}, nil)
	elsewhere := makeDir(t, settest.Files{"secret": "not for release"}, nil)
	listing := mustList(t, dir, Options{Live: true})
	check(t, os.Remove(dir+"/gone"))
	check(t, os.RemoveAll(dir+"/swapped"))
	check(t, os.Symlink(elsewhere, dir+"/swapped"))
	check(t, os.Truncate(dir+"/log", 4))
	check(t, os.Truncate(dir+"/rotated", 0))
	r := heap{}.reading()
	r.Progress = func(int64) { check(t, os.Truncate(dir+"/log", 6)) }
	entries := entriesOf(t, r, listing)
	if len(entries) != 2 || entries["log"].Ref.Bytes != 4 || entries["rotated"].Ref.Bytes != 0 {
		t.Errorf("took %+v", entries)
	}
}

func TestHardLinksAreReadOnceAndShareTheirTime(t *testing.T) {
	dir := makeDir(t, settest.Files{"monday/data": "1", "tuesday/": "", "other": "2"}, nil)
	r := heap{}.reading()
	entriesOf(t, r, mustList(t, dir, Options{}))
	check(t, os.Link(dir+"/monday/data", dir+"/tuesday/data"))
	for _, now := range []int64{2, 3} {
		r.Revision.Time = now
		r.Files = 0
		entries := entriesOf(t, r, mustList(t, dir, Options{}))
		stamps := []int64{entries["monday/data"].Stamp, entries["tuesday/data"].Stamp, entries["other"].Stamp}
		if !slices.Equal(stamps, []int64{2, 2, 1}) || r.Files > 2 {
			t.Errorf("release %d read %d files, and has the stamps %v", now, r.Files, stamps)
		}
	}
}
