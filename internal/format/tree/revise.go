package tree

// Action is what a revision does to a path.
type Action string

// The actions.
const (
	Added   Action = "added"
	Changed Action = "changed"
	Removed Action = "removed"
)

// Revision makes the tree that follows another. What stays the same keeps its
// stamp, so an unchanged directory comes out as the very same objects.
type Revision struct {
	Source Source // has the old tree
	Put    Put
	Time   int64 // the stamp of what is added or changed
	// Report is called for each difference. A directory that is added or removed is
	// one difference, whatever it holds.
	Report func(action Action, path string, e *Entry)
}

// Make returns the root of the tree that fill describes. old is the zero Ref
// for a first tree.
func (r *Revision) Make(old Ref, fill func(*Builder) error) (Ref, error) {
	return r.build(&Builder{old: Open(r.Source, old)}, fill)
}

// Restore returns a tree with the content of an earlier one, in which the files
// that differ from those in old have a new time.
func (r *Revision) Restore(old, earlier Ref) (Ref, error) { return r.Make(old, r.copyOf(earlier)) }

func (r *Revision) copyOf(dir Ref) func(*Builder) error {
	return func(b *Builder) error {
		return Open(r.Source, dir).Each(func(e *Entry) error {
			if e.Kind == Directory {
				return b.AddDir(e.Name, e.Attributes, r.copyOf(e.Ref))
			}
			return b.AddFile(*e)
		})
	}
}

func (r *Revision) build(b *Builder, fill func(*Builder) error) (Ref, error) {
	b.revision = r
	b.pages = index{put: b.putUnlessOld}
	b.page = []byte{tagEntries}
	err := fill(b)
	if err == nil {
		err = b.old.Each(func(e *Entry) error {
			b.removed(e)
			return nil
		})
	}
	if err == nil && (b.count > 0 || len(b.pages.levels) == 0) {
		err = b.flush()
	}
	if err != nil {
		return Ref{}, err
	}
	return b.pages.finish()
}

// Builder takes the entries of one directory, in the order of their names.
type Builder struct {
	revision *Revision
	path     string
	old      *Cursor
	isNew    bool // the directory is new, so its entries need no stamps of their own

	pages index
	page  []byte
	count int
	ref   Ref // counts the entries in page
	last  Ref // of the entry that was added last
}

// putUnlessOld puts a page, unless it is the one just read from the old tree.
func (b *Builder) putUnlessOld(id ID, page []byte) error {
	if id == b.old.page.ID {
		return nil
	}
	return b.revision.Put(id, page)
}

// LastAdded returns the Ref of the entry that was added last.
func (b *Builder) LastAdded() Ref { return b.last }

// Previous returns the entry that had a name in the old tree, or nil. No name
// before that one may be added afterwards.
func (b *Builder) Previous(name string) (*Entry, error) { return b.old.SkipTo(name, b.removed) }

// AddFile adds a file or a symbolic link. It sets the entry's stamp.
func (b *Builder) AddFile(e Entry) error { return b.addFile(&e, false) }

// AddTouched is AddFile for a file that gets a new time even if it has not changed.
func (b *Builder) AddTouched(e Entry) error { return b.addFile(&e, true) }

func (b *Builder) addFile(e *Entry, touch bool) error {
	old, err := b.predecessor(e.Name, e.Kind)
	if err != nil {
		return err
	}
	e.Stamp = 0
	if old == nil {
		b.mark(Added, e)
		return b.add(e)
	}
	e.Stamp = old.Stamp
	if *e != *old {
		b.mark(Changed, e)
	} else if touch {
		e.Stamp = b.revision.Time
	}
	return b.add(e)
}

// AddDir adds the directory that fill describes.
func (b *Builder) AddDir(name string, attributes Attributes, fill func(*Builder) error) error {
	old, err := b.predecessor(name, Directory)
	if err != nil {
		return err
	}
	e := Entry{Name: name, Kind: Directory}
	if old != nil {
		e = *old
	}
	e.Attributes = attributes
	inner := &Builder{path: Join(b.path, name), old: Open(b.revision.Source, e.Ref), isNew: old == nil}
	if e.Ref, err = b.revision.build(inner, fill); err != nil {
		return err
	}
	if old == nil {
		b.mark(Added, &e)
	}
	return b.add(&e)
}

// predecessor returns the entry that had a name in the old tree, or nil. A file
// that becomes a directory, or the reverse, counts as removed.
func (b *Builder) predecessor(name string, kind Kind) (*Entry, error) {
	old, err := b.old.Seek(name, b.removed)
	if old != nil && old.Ref.Dir != (kind == Directory) {
		b.removed(old)
		return nil, nil
	}
	return old, err
}

func (b *Builder) removed(e *Entry) { b.revision.Report(Removed, Join(b.path, e.Name), e) }

func (b *Builder) mark(action Action, e *Entry) {
	if !b.isNew {
		e.Stamp = b.revision.Time
		b.revision.Report(action, Join(b.path, e.Name), e)
	}
}

func (b *Builder) add(e *Entry) error {
	b.page = appendEntry(b.page, e)
	b.count++
	b.last = e.Ref
	b.ref.include(e.Totals(), e.Features())
	isFull := len(b.page) > MaxObjectSize-maxEntrySize
	if isFull || endsPage(b.count, []byte(e.Name)) {
		return b.flush()
	}
	return nil
}

func (b *Builder) flush() error {
	b.ref.Dir = true
	err := b.pages.store(b.ref, b.page)
	b.page = b.page[:1] // Keep the tag.
	b.count = 0
	b.ref = Ref{}
	return err
}
