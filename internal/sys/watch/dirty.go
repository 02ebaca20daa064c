package watch

import (
	"maps"
	"slices"
	"sync"
)

// maxDirty bounds the names held between two calls of Take.
const maxDirty = 1 << 17

// dirty is the set of changes that have not been taken yet.
type dirty struct {
	changed chan struct{}

	mu     sync.Mutex
	names  map[string]struct{}
	rescan bool
}

// Changed receives a value when there may be something to Take.
func (d *dirty) Changed() <-chan struct{} { return d.changed }

// Take returns, sorted, the names that were created, written, renamed or
// removed since the last call. If rescan is true, anything may have changed
// and names is empty.
func (d *dirty) Take() (names []string, rescan bool) {
	d.mu.Lock()
	set := d.names
	rescan = d.rescan
	d.names = nil
	d.rescan = false
	d.mu.Unlock()
	return slices.Sorted(maps.Keys(set)), rescan
}

func (d *dirty) mark(name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.rescan:
	// The rescan will find this change too.
	case len(d.names) >= maxDirty:
		d.names = nil
		d.rescan = true
	case d.names == nil:
		d.names = map[string]struct{}{name: {}}
	default:
		d.names[name] = struct{}{}
	}
	d.signal()
}

func (d *dirty) markAll() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.names = nil
	d.rescan = true
	d.signal()
}

func (d *dirty) signal() {
	select {
	case d.changed <- struct{}{}:
	default:
	}
}
