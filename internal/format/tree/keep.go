package tree

import (
	"sort"
	"strings"
)

// afterAllNames sorts after every name that a directory can hold.
var afterAllNames = strings.Repeat("\xff", MaxNameLength+1)

// KeepBefore adds the old entries that come before a name, as they are. It takes
// over whole pages without reading them, so a few changes to a large directory cost
// little. The pages come out as if each entry had been added.
func (b *Builder) KeepBefore(name string) error {
	for {
		if len(b.old.entries) == 0 {
			if err := b.keepPagesBefore(name); err != nil {
				return err
			}
		}
		e, err := b.old.Peek()
		if e == nil || e.Name >= name {
			return err
		}
		b.old.pass(e)
		if err := b.add(e); err != nil {
			return err
		}
	}
}

// KeepRest adds the old entries that are left, as they are.
func (b *Builder) KeepRest() error { return b.KeepBefore(afterAllNames) }

// KeepDir adds a directory of the old tree with all that it held.
func (b *Builder) KeepDir(old Entry, attributes Attributes) error {
	if _, err := b.predecessor(old.Name, Directory); err != nil {
		return err
	}
	old.Attributes = attributes
	return b.add(&old)
}

// Remove leaves out the old entry with a name, if there is one.
func (b *Builder) Remove(name string) error {
	old, err := b.old.Seek(name, b.removed)
	if old != nil {
		b.removed(old)
	}
	return err
}

// keepPagesBefore keeps the old pages that come before the one where a name belongs. It
// never keeps the directory's last page, which ended because the entries ran out and not
// at a page boundary.
func (b *Builder) keepPagesBefore(name string) error {
	parts := &b.old.pages
	for len(parts.pending) > 0 {
		count, err := parts.countBefore(name)
		if err != nil {
			return err
		}
		for range count {
			if err := b.keepPart(parts.pop()); err != nil {
				return err
			}
		}
		if parts.top().Height == 0 {
			break
		}
		if err := parts.expandTop(); err != nil {
			return err
		}
	}
	return nil
}

// countBefore returns how many of the pending parts of a directory come before the
// one where a name belongs. An index holds no names, so the search reads some pages.
func (l *leaves) countBefore(name string) (count int, err error) {
	last := len(l.pending) - 1
	if name == afterAllNames {
		return last, nil
	}
	count = sort.Search(last, func(i int) bool {
		following := l.pending[last-i-1]
		first, readErr := Open(l.source, following).Peek()
		if readErr != nil {
			err = readErr
		}
		return first == nil || first.Name > name
	})
	return count, err
}

// keepPart adds all entries in or below an old page. Where a page ends depends on
// where it began, so the page itself is reused only if a new one would begin here.
func (b *Builder) keepPart(part Ref) error {
	if b.count == 0 && b.pages.isEmptyBelow(part.Height) {
		return b.pages.add(part)
	}
	if part.Height == 0 {
		return Open(b.revision.Source, part).Each(b.add)
	}
	page, err := b.revision.Source.Get(part.ID)
	if err != nil {
		return err
	}
	inner, err := decodeIndex(part, page)
	if err != nil {
		return err
	}
	for _, r := range inner {
		if err := b.keepPart(r); err != nil {
			return err
		}
	}
	return nil
}
