package sets

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/route"
)

func TestObjectsOfASavedReleaseCostNoWriteOfTheState(t *testing.T) {
	a, b := pair(t)
	files := bulky()
	r := a.release(files)
	b.must(b.History.Add(r, route.Trail{}))
	path := filepath.Join(b.state.dir, stateFile)
	saved, err := os.ReadFile(path)
	b.must(err)

	for _, batch := range a.pack(all) {
		b.receive(batch)
	}
	if now, err := os.ReadFile(path); err != nil || string(now) != string(saved) {
		t.Errorf("the state file changed from %s to %s: %v", saved, now, err)
	}

	b.start() // Nothing is flushed before this, as in a crash.
	b.must(b.Advance(t.Context()))
	b.shows(files)
}

func TestStatCacheIsExtendedAndReplaced(t *testing.T) {
	a, _ := pair(t)
	a.release(settest.Files{"index.html": "1"})
	w := Writer{a.Set}
	has := func(want ...uint64) {
		t.Helper()
		if got := w.StatCache(); !slices.Equal(got, want) {
			t.Errorf("the cache has %v, want %v", got, want)
		}
	}
	a.must(w.SaveStatCache(scan.StatCache{2, 4}))
	a.must(w.ExtendStatCache(scan.StatCache{3, 1}))
	has(1, 2, 3, 4)
	a.must(os.Truncate(w.statCachePath(), 3*statEntrySize+1))
	has()
	a.must(w.SaveStatCache(scan.StatCache{5}))
	has(5)
}
