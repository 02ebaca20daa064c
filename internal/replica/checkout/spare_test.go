package checkout

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestASpareIsBroughtToExactlyTheRelease(t *testing.T) {
	for _, archive := range []bool{false, true} {
		f := newFixture(t)
		first := f.release(settest.Awkward().With("dir/kept", "1").With("dir/gone", "2"))
		spare := Spare{Tree: f.build(first, LinkSource{}), Release: first}

		// The spare misses a release, so a directory comes back equal but with a later time.
		f.release(settest.Awkward())
		f.archive = archive
		for _, files := range []settest.Files{
			settest.Awkward().With("dir/kept", "1").With("dir/gone", "2"),
			settest.Awkward().With("dir/kept", "1").With("dir/new/file", "3"),
			{"dir": "now a file"},
		} {
			r := f.release(files)
			next, err := f.mirror.BringForward(t.Context(), f.objects, spare, r, Tree{})
			f.must(err)
			f.must(files.Compare(f.mirror.path(next)))
			check := Check{Objects: f.objects, Deep: true, Found: func(path string, fault findings.Fault) error {
				if fault != "" {
					t.Errorf("with archive = %v, %q is %s", archive, path, fault)
				}
				return nil
			}}
			f.must(check.Run(f.mirror, next, r.RootEntry()))
			if entries, _ := os.ReadDir(f.mirror.trees()); len(entries) != 2 {
				t.Errorf("more than a tree and its link are left: %v", entries)
			}
			spare = Spare{Tree: next, Release: r}
		}
	}
}

func TestOnlyAnOldFileUnderANewNameMayBeAHardLink(t *testing.T) {
	f := newFixture(t)
	f.archive = true
	earlier := f.release(settest.Files{"a": "1"})
	files := settest.Files{"a": "1", "dir/large": settest.Noise(1, 5000)}
	for age, want := range map[time.Duration]bool{time.Hour: true, -time.Hour: false} {
		modified := time.Unix(earlier.Time, 0).Add(-age)
		f.prepare = func(source string) { f.must(os.Chtimes(filepath.Join(source, "dir/large"), modified, modified)) }
		if got := MayAddHardLinks(f.objects, earlier, f.release(files).Root); got != want {
			t.Errorf("a file that is %v older than the release: %v", age, got)
		}
	}
}
