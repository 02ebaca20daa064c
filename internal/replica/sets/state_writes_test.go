package sets

import (
	"os"
	"path/filepath"
	"testing"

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
