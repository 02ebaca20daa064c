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
	return surveyor{objects: objects, missing: missing}.dir("", root)
}

type surveyor struct {
	objects Inventory
	missing func(Ref)
}

func (s surveyor) dir(path string, dir Ref) error {
	entries := Open(s.objects, dir)
	for {
		e, err := entries.Next()
		switch {
		case errors.Is(err, ErrMissing):
			s.missing(entries.page)
		case e == nil:
			return err
		default:
			if err := s.entry(Join(path, e.Name), e); err != nil {
				return err
			}
		}
	}
}

func (s surveyor) entry(path string, e *Entry) error {
	if err := CheckPath(path); err != nil {
		return malformed("%.80q: %v", path, err)
	}
	switch e.Kind {
	case Directory:
		return s.dir(path, e.Ref)
	case Symlink:
		return nil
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
