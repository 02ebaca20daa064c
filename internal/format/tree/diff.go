package tree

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

// Diff is Pair for only the names whose entries differ. It does not read the
// pages that the directories share, so its work follows the difference.
func Diff(source Source, before, after Ref, visit func(before, after *Entry) error) error {
	a := Open(source, before)
	b := Open(source, after)
	for {
		if err := skipSharedPages(a, b); err != nil {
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

// nextPair passes the least name of two cursors. Both entries are nil at the end.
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

// skipSharedPages moves two cursors that are both between pages past the pages
// that come next in both.
func skipSharedPages(a, b *Cursor) error {
	if len(a.entries) > 0 || len(b.entries) > 0 {
		return nil
	}
	for len(a.pages.pending) > 0 && len(b.pages.pending) > 0 {
		x := a.pages.top()
		y := b.pages.top()
		var err error
		switch {
		case x == y:
			a.pages.pop()
			b.pages.pop()
		case x.Height > y.Height:
			err = a.pages.expand(a.pages.pop())
		case y.Height > 0:
			err = b.pages.expand(b.pages.pop())
		default:
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *leaves) top() Ref { return l.pending[len(l.pending)-1] }

func (l *leaves) pop() Ref {
	r := l.top()
	l.pending = l.pending[:len(l.pending)-1]
	return r
}

// expand makes the parts of an index page the next to be visited.
func (l *leaves) expand(r Ref) error {
	page, err := l.source.Get(r.ID)
	if err != nil {
		return err
	}
	parts, err := decodeIndex(r, page)
	for i := range parts {
		l.pending = append(l.pending, parts[len(parts)-1-i])
	}
	return err
}
