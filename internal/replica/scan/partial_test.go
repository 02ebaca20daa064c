package scan

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// scanResult is what reading a listing gave, and what it cost.
type scanResult struct {
	root        tree.Ref
	differences []string
	cache       StatCache
	files       int
	gets, puts  int
}

type countingSource struct {
	heap
	gets *int
}

func (s countingSource) Get(id tree.ID) ([]byte, error) {
	*s.gets++
	return s.heap.Get(id)
}

func (h heap) scan(t *testing.T, listing *Listing, old tree.Ref, cache StatCache, stamp int64) (result scanResult) {
	t.Helper()
	scanner := &Scanner{Old: old, Cache: cache, Progress: func(int64) {}}
	scanner.Revision = &tree.Revision{
		Source: countingSource{h, &result.gets},
		Time:   stamp,
		Put: func(id tree.ID, object []byte) error {
			result.puts++
			h[id] = bytes.Clone(object)
			return nil
		},
		Report: func(action tree.Action, path string, _ *tree.Entry) {
			result.differences = append(result.differences, fmt.Sprint(action, " ", path))
		},
	}
	root, err := scanner.Read(t.Context(), listing)
	check(t, err)
	result.root = root
	if len(scanner.CacheAdded) > 0 {
		extended := slices.Concat(cache, scanner.CacheAdded)
		slices.Sort(extended)
		if !slices.Equal(slices.Compact(extended), scanner.Cache) {
			t.Errorf("%v with %v added is not %v", cache, scanner.CacheAdded, scanner.Cache)
		}
	}
	result.cache = scanner.Cache
	result.files = scanner.Files
	return result
}

// trustTimes makes a listing's files cacheable, as they are a moment after a change.
func trustTimes(listing *Listing) *Listing {
	walk("", listing.items, func(_ string, it *item) bool {
		it.cacheable = it.children == nil
		return true
	})
	return listing
}

// changeAtRandom tries one change, and returns the paths that a watcher would report.
func changeAtRandom(random *rand.Rand, dir string, serial int) []string {
	pick := func() (path string) {
		for range 1 + random.IntN(3) {
			path = tree.Join(path, []string{"a", "b", "c", "x.tmp"}[random.IntN(4)])
		}
		return path
	}
	path := pick()
	full := filepath.Join(dir, path)
	// A change through a link would be reported under another path.
	isReal := func(full string) bool {
		parent, err := filepath.EvalSymlinks(filepath.Dir(full))
		return err == nil && parent == filepath.Dir(full)
	}
	if !isReal(full) {
		return nil
	}
	info, err := os.Lstat(full)
	isLink := err == nil && info.Mode()&os.ModeSymlink != 0
	// No watcher hears of a change that is made through an excluded hard link.
	isWritable := !isLink && !strings.Contains(path, ".tmp")
	other := pick()
	otherFull := filepath.Join(dir, other)
	// Many of these fail, and then a path is reported that has not changed.
	switch choice := random.IntN(14); {
	case choice < 4 && isWritable:
		// Each content has its own size, so that the stat cache can be trusted at once.
		_ = os.WriteFile(full, make([]byte, serial), 0o644)
	case choice < 8:
		_ = os.Mkdir(full, 0o755)
	case choice == 8:
		_ = os.RemoveAll(full)
	case choice == 9 && err == nil && isWritable:
		_ = os.Chmod(full, info.Mode()^0o004)
		if info.IsDir() {
			path += "/."
		}
	case choice == 10:
		_ = os.Symlink([]string{"a", "b/c", "..", "a/.."}[random.IntN(4)], full)
	case choice == 11 && isReal(otherFull):
		_ = os.Link(otherFull, full)
	case isReal(otherFull):
		_ = os.Rename(otherFull, full)
		return []string{other, path}
	}
	return []string{path}
}

func TestEveryKindOfScanGivesTheSameTree(t *testing.T) {
	excluded, err := ParsePattern("*.tmp")
	check(t, err)
	partialScans := 0
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		dir, err := filepath.EvalSymlinks(t.TempDir())
		check(t, err)
		options := Options{MaxSize: 1 << 20, Live: true, Exclude: []Pattern{excluded}, Archive: seed%2 == 0}
		if seed%3 == 0 {
			options.Links = LinksKeep
		}
		h := heap{}
		listing := mustList(t, dir, options)
		last := h.scan(t, listing, tree.Ref{}, nil, 1)
		baseline := listing.Baseline()
		var paths []string
		for step := range 150 {
			paths = append(paths, changeAtRandom(random, dir, step)...)
			if random.IntN(3) == 0 {
				continue
			}
			stamp := int64(step + 2)
			partial, partialErr := baseline.ListChanges(t.Context(), paths)
			listing, err := List(t.Context(), dir, options)
			if err != nil {
				if partialErr == nil {
					t.Fatalf("seed %d, step %d: only the full listing refuses: %v", seed, step, err)
				}
				continue
			}
			want := h.scan(t, listing, last.root, nil, stamp)
			compare := func(kind string, got scanResult) {
				if got.root != want.root || !slices.Equal(got.differences, want.differences) {
					t.Fatalf("seed %d, step %d, %q: the %s scan found %q, and the full one %q",
						seed, step, paths, kind, got.differences, want.differences)
				}
			}
			cached := h.scan(t, trustTimes(listing), last.root, last.cache, stamp)
			compare("cached", cached)
			if !errors.Is(partialErr, ErrNeedsFullList) {
				check(t, partialErr)
				compare("partial", h.scan(t, partial, last.root, nil, stamp))
				listing = partial
				partialScans++
			}
			baseline = listing.Baseline()
			last = cached
			paths = nil
		}
	}
	if partialScans < 500 {
		t.Errorf("only %d scans were partial", partialScans)
	}
}

func TestOneChangeCostsOnlyThePagesAboveIt(t *testing.T) {
	files := settest.Files{}
	for i := range 600 {
		files[fmt.Sprintf("%d/%d", i%300, i)] = "old"
	}
	dir := makeDir(t, files, nil)
	options := Options{MaxSize: 1 << 20, Live: true}
	h := heap{}
	listing := trustTimes(mustList(t, dir, options))
	first := h.scan(t, listing, tree.Ref{}, nil, 1)
	check(t, os.WriteFile(dir+"/150/150", []byte("changed"), 0o644))

	partial, err := listing.Baseline().ListChanges(t.Context(), []string{"150/150"})
	check(t, err)
	full := trustTimes(mustList(t, dir, options))
	for kind, got := range map[string]scanResult{
		"partial": h.scan(t, partial, first.root, nil, 2),
		"cached":  h.scan(t, full, first.root, first.cache, 2),
	} {
		// The new objects are the chunk, its directory, a page of the top and its index.
		if got.files != 1 || got.puts != 4 || got.gets > 12 {
			t.Errorf("the %s scan read %d files and %d pages, and made %d objects", kind, got.files, got.gets, got.puts)
		}
	}
}

func TestTheStatCacheDoesNotGrowWithoutEnd(t *testing.T) {
	dir := makeDir(t, settest.Files{"a/1": "", "a/2": "", "b/1": "", "b/2": ""}, nil)
	h := heap{}
	var last scanResult
	for i := range 30 {
		check(t, os.WriteFile(dir+"/a/1", make([]byte, i), 0o644))
		last = h.scan(t, trustTimes(mustList(t, dir, Options{MaxSize: 100})), last.root, last.cache, int64(i+1))
		if i > 0 && last.files != 1 || len(last.cache) > 10 {
			t.Fatalf("scan %d read %d files, and left %d entries", i, last.files, len(last.cache))
		}
	}
}

func TestADirectoryAtRestIsListedOnce(t *testing.T) {
	dir := makeDir(t, settest.Files{"a": "1", "b": "2"}, nil)
	if !usesFileClock(dir) {
		t.Skip("the filesystem's clock is not known")
	}
	for written := time.Now(); !fileClock().After(written); {
		time.Sleep(time.Millisecond)
	}
	examined := 0
	_, err := List(hookedContext{Context: t.Context(), hook: func() { examined++ }}, dir, Options{MaxSize: 100})
	check(t, err)
	if examined != 2 {
		t.Errorf("examined two files %d times", examined)
	}
}

func TestALargeDirectoryIsListedInOrderByManyGoroutines(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	files := settest.Files{}
	var want []string
	for i := range 300 {
		name := fmt.Sprintf("%03d", i)
		if i%7 == 0 {
			name += ".tmp"
		} else {
			want = append(want, name)
		}
		files[name] = "1"
	}
	dir := makeDir(t, files, nil)
	excluded, err := ParsePattern("*.tmp")
	check(t, err)
	options := Options{MaxSize: 300, Exclude: []Pattern{excluded}}
	listing := mustList(t, dir, options)
	var got []string
	for _, it := range listing.items {
		got = append(got, it.name)
	}
	if !slices.Equal(got, want) || int(listing.Files) != len(want) {
		t.Errorf("listed %d files: %q", listing.Files, got)
	}

	options.MaxSize = 200
	if _, err := List(t.Context(), dir, options); err == nil || !strings.Contains(err.Error(), "max_size") {
		t.Errorf("over the size: %v", err)
	}
	options.MaxSize = 300
	options.Secrets = []string{dir + "/299"}
	if _, err := List(t.Context(), dir, options); !errors.Is(err, errSecret) {
		t.Errorf("with a secret at the end: %v", err)
	}
}
