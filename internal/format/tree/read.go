package tree

import (
	"errors"
	"io"
)

// Source has objects, whose hashes it has checked.
type Source interface {
	// Get returns an object, which must not be changed, or ErrMissing.
	Get(ID) ([]byte, error)
}

// leaves steps through the chunks of a file or the pages of a directory.
type leaves struct {
	source  Source
	pending []Ref // a stack: the next to visit is at the end
}

func leavesOf(source Source, root Ref) leaves {
	return leaves{source: source, pending: []Ref{root}}
}

// next returns io.EOF at the end. With any other error it returns the Ref of
// the page at fault, and can go on past it.
func (l *leaves) next() (Ref, error) {
	for len(l.pending) > 0 {
		r := l.pending[len(l.pending)-1]
		l.pending = l.pending[:len(l.pending)-1]
		if r.Height == 0 {
			return r, nil
		}
		page, err := l.source.Get(r.ID)
		if err != nil {
			return r, err
		}
		parts, err := decodeIndex(r, page)
		if err != nil {
			return r, err
		}
		for i := range parts {
			l.pending = append(l.pending, parts[len(parts)-1-i])
		}
	}
	return Ref{}, io.EOF
}

// EachChunk visits the chunks of a file in order, without reading them.
func EachChunk(source Source, file Ref, visit func(chunk Ref) error) error {
	chunks := leavesOf(source, file)
	for {
		chunk, err := chunks.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := visit(chunk); err != nil {
			return err
		}
	}
}

// ReadFile passes write the content of a file, piece by piece.
func ReadFile(source Source, file Ref, write func([]byte) error) error {
	return EachChunk(source, file, func(chunk Ref) error {
		if chunk.Bytes == 0 {
			return nil
		}
		object, err := source.Get(chunk.ID)
		if err != nil {
			return err
		}
		if !IsChunk(object) || int64(len(object)-1) != chunk.Bytes {
			return malformed("chunk %.12s is not what is said of it", chunk.ID)
		}
		return write(object[1:])
	})
}

// Comparer compares files with trees. Its zero value is ready.
type Comparer struct{ buffer []byte }

// Equal reports whether content starts with the bytes of a file. It needs the
// file's pages, but none of its chunks.
func (c *Comparer) Equal(source Source, file Ref, content io.Reader) (bool, error) {
	if c.buffer == nil {
		c.buffer = append(make([]byte, 0, 1+maxChunk), tagChunk)
	}
	errDiffers := io.ErrUnexpectedEOF // io.ReadFull also returns this if the content ends early.
	err := EachChunk(source, file, func(chunk Ref) error {
		object := c.buffer[:1+chunk.Bytes]
		_, err := io.ReadFull(content, object[1:])
		isAltered := err == nil && Sum(object) != chunk.ID
		if isAltered || errors.Is(err, io.EOF) {
			return errDiffers
		}
		return err
	})
	if errors.Is(err, errDiffers) {
		return false, nil
	}
	return err == nil, err
}

// Cursor steps through the entries of a directory in the order of their names.
type Cursor struct {
	pages   leaves
	entries []Entry // the rest of the current page
	last    string  // the name of the last entry that was passed
	page    Ref     // the last page that was read or found missing
}

// Open returns a Cursor on a directory. The zero Ref is taken for an empty one.
func Open(source Source, dir Ref) *Cursor {
	if !dir.Dir {
		return &Cursor{}
	}
	return &Cursor{pages: leavesOf(source, dir)}
}

// Peek returns the next entry without passing it, or nil at the end.
func (c *Cursor) Peek() (e *Entry, err error) {
	for len(c.entries) == 0 {
		next, err := c.pages.next()
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		c.page = next
		if err != nil {
			return nil, err
		}
		page, err := c.pages.source.Get(c.page.ID)
		if err != nil {
			return nil, err
		}
		entries, err := decodeEntries(c.page, page)
		if err != nil {
			return nil, err
		}
		c.entries = entries
	}
	e = &c.entries[0]
	if e.Name <= c.last {
		return nil, malformed("%.80q is out of order, or there twice", e.Name)
	}
	return e, nil
}

// Next returns the next entry, or nil at the end.
func (c *Cursor) Next() (*Entry, error) {
	e, err := c.Peek()
	if e != nil {
		c.pass(e)
	}
	return e, err
}

// SkipTo passes the entries before a name, and returns the one that has it, or
// nil. It calls skipped, unless that is nil, for each entry that it passes.
func (c *Cursor) SkipTo(name string, skipped func(*Entry)) (*Entry, error) {
	for {
		e, err := c.Peek()
		switch {
		case e == nil || e.Name > name:
			return nil, err
		case e.Name == name:
			return e, nil
		}
		c.pass(e)
		if skipped != nil {
			skipped(e)
		}
	}
}

// Seek is SkipTo, but also passes the entry that it returns.
func (c *Cursor) Seek(name string, skipped func(*Entry)) (*Entry, error) {
	e, err := c.SkipTo(name, skipped)
	if e != nil {
		c.pass(e)
	}
	return e, err
}

// pass moves on from the entry that Peek has returned.
func (c *Cursor) pass(e *Entry) {
	c.last = e.Name
	c.entries = c.entries[1:]
}

// Each visits the entries that are left.
func (c *Cursor) Each(visit func(*Entry) error) error {
	for {
		e, err := c.Next()
		if e == nil {
			return err
		}
		if err := visit(e); err != nil {
			return err
		}
	}
}
