package tree

import (
	"errors"
	"io"
)

// Inventory is a Source that knows the size of a chunk without reading it.
type Inventory interface {
	Source
	// ChunkSize returns how many of a file's bytes an object holds, -1 if it is
	// no chunk, or ErrMissing.
	ChunkSize(ID) (int64, error)
}

// Survey checks as much of a tree as is stored, and calls missing for each
// object at which it had to stop. A tree with no error and nothing missing can
// be written out. The work is bounded by the totals of the root.
func Survey(objects Inventory, root Ref, missing func(Ref)) error {
	return SurveyChanges(objects, Ref{}, root, missing)
}

// SurveyChanges is Survey for a store in which another tree has already been found whole.
// It skips what the two trees share at the same path, so its cost is proportional to their
// difference.
func SurveyChanges(objects Inventory, whole, root Ref, missing func(Ref)) error {
	return surveyor{objects: objects, missing: missing}.dir("", whole, root)
}

type surveyor struct {
	objects Inventory
	missing func(Ref)
}

// dir checks a directory. whole is what the whole tree has at its path, or zero.
func (s surveyor) dir(path string, whole, dir Ref) error {
	known := Open(s.objects, whole)
	entries := Open(s.objects, dir)
	for {
		skipped, _ := skipSharedPages(known, entries) // The cursors meet the same error below.
		if err := entries.checkOrder(skipped); err != nil {
			return err
		}
		e, err := entries.Next()
		if errors.Is(err, ErrMissing) {
			s.missing(entries.page)
			continue
		}
		if e == nil {
			return err
		}
		knownEntry, err := known.Seek(e.Name, nil)
		if err != nil {
			return err
		}
		var knownRef Ref
		if knownEntry != nil {
			knownRef = knownEntry.Ref
		}
		if err := s.entry(Join(path, e.Name), knownRef, e); err != nil {
			return err
		}
	}
}

// checkOrder checks that the names in pages which the cursor has skipped come after
// those before them, and has the cursor check the same of the names that follow.
// The pages must be in order among themselves.
func (c *Cursor) checkOrder(skipped pageRange) error {
	if skipped == (pageRange{}) {
		return nil
	}
	source := c.pages.source
	start := Open(source, skipped.first)
	start.last = c.last
	if _, err := start.Peek(); err != nil {
		return err
	}
	end := Open(source, skipped.last)
	for end.pages.top().Height > 0 {
		if err := end.pages.expandTop(); err != nil {
			return err
		}
		end.pages.pending = end.pages.pending[:1] // The bottom of the stack is the last part.
	}
	return end.Each(func(e *Entry) error {
		c.last = e.Name
		return nil
	})
}

func (s surveyor) entry(path string, whole Ref, e *Entry) error {
	if err := CheckPath(path); err != nil {
		return malformed("%.80q: %v", path, err)
	}
	isKnown := whole != Ref{} && whole == e.Ref
	if isKnown || e.Kind == Symlink {
		return nil
	}
	if e.Kind == Directory {
		return s.dir(path, whole, e.Ref)
	}
	chunks := leavesOf(s.objects, e.Ref)
	for {
		var size int64
		r, err := chunks.next()
		if err == nil {
			size, err = s.objects.ChunkSize(r.ID)
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, ErrMissing):
			s.missing(r)
		case err != nil:
			return err
		case size != r.Bytes:
			return malformed("%.80q: a chunk is not what is said of it", path)
		}
	}
}

// Walk visits the objects of a tree that has passed Survey, each page before
// what it points to. It goes below a page only if visit returns true.
func Walk(source Source, root Ref, visit func(Ref) (descend bool)) error {
	if !visit(root) || root.IsChunk() {
		return nil
	}
	page, err := source.Get(root.ID)
	if err != nil {
		return err
	}
	children, err := Children(root, page)
	if err != nil {
		return err
	}
	for _, child := range children {
		if err := Walk(source, child, visit); err != nil {
			return err
		}
	}
	return nil
}

// Find returns the entry of a name in a directory, or nil.
func Find(source Source, dir Ref, name string) (*Entry, error) {
	return Open(source, dir).Seek(name, nil)
}
