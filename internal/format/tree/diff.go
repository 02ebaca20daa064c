package tree

import (
	"cmp"
	"slices"
)

// Pair visits each name of two directories in order, with its entry in each.
// One of the entries is nil if that directory lacks the name. The zero Ref is
// taken for an empty directory.
func Pair(source Source, before, after Ref, visit func(before, after *Entry) error) error {
	a := Open(source, before)
	b := Open(source, after)
	for {
		x, y, err := nextPair(a, b)
		if err != nil || (x == nil && y == nil) {
			return err
		}
		if err := visit(x, y); err != nil {
			return err
		}
	}
}

// Diff is Pair for only the names whose entries differ. It does not read the pages that
// the directories share, so its cost is proportional to the difference.
func Diff(source Source, before, after Ref, visit func(before, after *Entry) error) error {
	a := Open(source, before)
	b := Open(source, after)
	for {
		if _, err := skipSharedPages(a, b); err != nil {
			return err
		}
		x, y, err := nextPair(a, b)
		if err != nil || (x == nil && y == nil) {
			return err
		}
		if x != nil && y != nil && *x == *y {
			continue
		}
		if err := visit(x, y); err != nil {
			return err
		}
	}
}

// nextPair advances two cursors past the smallest name that either has next, and returns
// its entries. Both entries are nil at the end.
func nextPair(a, b *Cursor) (x, y *Entry, err error) {
	if x, err = a.Peek(); err != nil {
		return nil, nil, err
	}
	if y, err = b.Peek(); err != nil {
		return nil, nil, err
	}
	switch {
	case y == nil, x != nil && x.Name < y.Name:
		x, err = a.Next()
		return x, nil, err
	case x == nil, y.Name < x.Name:
		y, err = b.Next()
		return nil, y, err
	}
	if x, err = a.Next(); err != nil {
		return nil, nil, err
	}
	y, err = b.Next()
	return x, y, err
}

// pageRange is the first and the last of some consecutive pages of a directory.
// It is zero if there are none.
type pageRange struct{ first, last Ref }

// skipSharedPages moves two cursors that are both between pages past the pages
// that come next in both. After an error, the page at fault is still to come.
func skipSharedPages(a, b *Cursor) (skipped pageRange, err error) {
	if len(a.entries) > 0 || len(b.entries) > 0 {
		return skipped, nil
	}
	for err == nil && len(a.pages.pending) > 0 && len(b.pages.pending) > 0 {
		x := a.pages.top()
		y := b.pages.top()
		switch {
		case x == y:
			a.pages.pop()
			b.pages.pop()
			skipped = pageRange{first: cmp.Or(skipped.first, x), last: x}
		case x.Height > y.Height:
			err = a.pages.expandTop()
		case y.Height > 0:
			err = b.pages.expandTop()
		default:
			return skipped, nil
		}
	}
	return skipped, err
}

func (l *leaves) top() Ref { return l.pending[len(l.pending)-1] }

func (l *leaves) pop() Ref {
	r := l.top()
	l.pending = l.pending[:len(l.pending)-1]
	return r
}

// expandTop replaces the index page that comes next with its parts.
func (l *leaves) expandTop() error {
	r := l.top()
	page, err := l.source.Get(r.ID)
	if err != nil {
		return err
	}
	parts, err := decodeIndex(r, page)
	if err != nil {
		return err
	}
	l.pop()
	slices.Reverse(parts)
	l.pending = append(l.pending, parts...)
	return nil
}
