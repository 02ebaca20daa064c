package objects

import (
	"cmp"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// This file has what the index remembers of whole trees, so that the cost of handling the
// next tree is proportional to what has changed. When damage is found, all this is dropped
// along with the index.

// Survey is tree.Survey, but skips what the tree shares with the last one that it
// found whole.
func (s *Store) Survey(root tree.Ref, missing func(tree.Ref)) error {
	s.mu.Lock()
	if err := s.load(); err != nil {
		s.mu.Unlock()
		return err
	}
	x := s.index
	collections := x.collections
	whole := x.whole
	if len(s.damaged) > 0 {
		whole = tree.Ref{}
	}
	s.mu.Unlock()

	isWhole := true
	err := tree.SurveyChanges(s.Reader(), whole, root, func(ref tree.Ref) {
		isWhole = false
		missing(ref)
	})

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && isWhole && x.collections == collections {
		x.whole = root
	}
	return err
}

// baseTree knows which objects belong to one whole tree: the base of the last Delta.
type baseTree struct {
	root   tree.Ref
	counts refCounts
}

// moveBase makes another whole tree the base. It reads only the pages that one of
// the two has and the other has not. After an error there is no base.
func (s *Store) moveBase(root tree.Ref) error {
	x := s.index
	source := locked{s.Reader()}
	var missing error
	// count calls step for the objects of a tree. It descends into a page only if step
	// reports that the page has gained its first reference or lost its last.
	count := func(root tree.Ref, step func(slot) bool) error {
		err := tree.Walk(source, root, func(r tree.Ref) bool {
			at, held := x.slots[r.ID]
			if !held {
				missing = tree.ErrMissing
			}
			return held && step(at)
		})
		return cmp.Or(err, missing)
	}
	err := count(root, func(at slot) bool { return x.base.counts.add(at, 1) })
	if err == nil && x.base.root.Dir {
		err = count(x.base.root, x.base.counts.remove)
	}
	x.base.root = root
	if err != nil {
		x.base = baseTree{}
	}
	return err
}

// forgetTreesBut makes sure that the index relies on no tree but the given ones.
func (s *Store) forgetTreesBut(keep []tree.Ref) {
	x := s.index
	if !slices.Contains(keep, x.whole) {
		x.whole = tree.Ref{}
	}
	switch {
	case !x.base.root.Dir || slices.Contains(keep, x.base.root):
	case x.whole.Dir:
		_ = s.moveBase(x.whole) // The next Delta can do without a base.
	default:
		x.base = baseTree{}
	}
}
