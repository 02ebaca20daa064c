package scan

import (
	"path/filepath"
	"slices"
)

// Touched collects changed paths, in the form that [Baseline.ListChanges] takes them.
// The zero value is empty.
type Touched struct {
	paths       pathSet
	withParents pathSet
	all         bool
}

// Add notes that some paths have changed, with all below them.
func (t *Touched) Add(paths []string) {
	const maxPaths = 10_000
	if t.all || len(t.paths)+len(paths) > maxPaths {
		t.AddAll()
		return
	}
	if t.paths == nil {
		t.paths = pathSet{}
		t.withParents = pathSet{}
	}
	for _, path := range paths {
		if !namesOnlyAttributes(path) {
			t.paths[path] = true
			t.withParents.addWithParents(path)
		}
	}
}

// AddAll notes that any path may have changed.
func (t *Touched) AddAll() { *t = Touched{all: true} }

// Overlaps reports whether a change to some paths may concern a file that has
// changed before.
func (t *Touched) Overlaps(paths []string) bool {
	return slices.ContainsFunc(paths, func(path string) bool {
		if namesOnlyAttributes(path) {
			return false
		}
		return t.all || t.withParents[path] || t.paths.covers(path)
	})
}

// namesOnlyAttributes reports whether a path stands for a directory's own mode and time.
func namesOnlyAttributes(path string) bool { return filepath.Base(path) == "." }
