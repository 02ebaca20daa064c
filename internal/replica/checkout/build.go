package checkout

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// LinkSource is a tree with which a new one shares its unchanged files, by hard
// links. With the zero LinkSource every file is written.
type LinkSource struct {
	Tree Tree
	// Root is the tree's content, if that is known and trusted. If it is zero,
	// each file is read before it is shared.
	Root tree.Ref
	// IsRequired makes it an error if a file cannot be shared.
	IsRequired bool

	moved linkSources // its files that have another name in the new tree
}

// Build writes out a release, which must have passed tree.Survey, and returns it
// on disk and ready for Show. After an error nothing of it is left. Several
// goroutines read from objects at once.
//
//	symlink, then mkdir, link and write, then one syncfs
func (m Mirror) Build(ctx context.Context, objects tree.Source, r *release.Signed, source LinkSource) (Tree, error) {
	t := newTree(r)
	if err := m.makeTrees(); err != nil {
		return Tree{}, err
	}
	if r.Withdraws() {
		return t, nil
	}
	var err error
	if source.moved, err = findMoved(objects, source.Root, r.Root); err != nil {
		return Tree{}, err
	}

	err = m.writeAndSync(func() error {
		if err := m.makeLink(t); err != nil {
			return err
		}
		if err := os.Mkdir(m.path(t), 0o700); err != nil {
			return err
		}
		return m.writeTree(ctx, objects, t, directory{entry: r.RootEntry()}, source)
	})
	if err != nil {
		return Tree{}, errors.Join(err, m.remove(t))
	}
	return t, nil
}

// makeLink makes the link by which a tree will be shown. Until then it marks the tree
// as one that has no readers.
func (m Mirror) makeLink(t Tree) error {
	return os.Symlink(filepath.Join(m.treesName(), t.name), m.path(t)+linkSuffix)
}

// writeAndSync calls write and puts the new tree on disk. Where the system cannot
// sync a whole filesystem, the builders sync each file and directory themselves.
func (m Mirror) writeAndSync(write func() error) error {
	if durable.CanSyncAll {
		return durable.SyncDuring(m.trees(), write)
	}
	if err := write(); err != nil {
		return err
	}
	return durable.SyncDir(m.trees())
}

// makeTrees creates the directory of the trees. Whatever the umask, a web server
// may pass through it but not list it, which would reveal past and future releases.
func (m Mirror) makeTrees() error { return makeDir(m.trees(), 0o711) }

func makeDir(path string, perm fs.FileMode) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDir(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := durable.MkdirAll(path, perm); err != nil {
		return err
	}
	return os.Chmod(path, perm)
}

const (
	maxBuilders = 4
	// minFilesToHandOff is how many files make a directory worth handing to
	// another goroutine.
	minFilesToHandOff = 32
)

// writeTree fills the directory of a tree. The argument first describes its present and
// its wanted content.
func (m Mirror) writeTree(ctx context.Context, objects tree.Source, t Tree, first directory, source LinkSource) error {
	top, err := treedir.Open(m.path(t))
	if err != nil {
		return err
	}
	defer top.Close()
	first.sourceRef = source.Root
	if first.target, err = top.Open(""); err != nil {
		return err
	}
	var sourceTop *treedir.Dir
	if source.Tree.HasFiles() {
		sourceTop, _ = treedir.Open(m.path(source.Tree)) // Without it, every file is written.
	}
	if sourceTop != nil {
		defer sourceTop.Close()
		first.source, _ = sourceTop.Open("")
	}

	workers := min(runtime.GOMAXPROCS(0), maxBuilders)
	group, ctx := errgroup.WithContext(ctx)
	b := &build{
		ctx:           ctx,
		objects:       objects,
		group:         group,
		idle:          make(chan *builder, workers),
		top:           top,
		sourceTop:     sourceTop,
		moved:         source.moved,
		sourceIsKnown: source.Root.Dir,
		mustLink:      source.IsRequired,
	}
	for range workers {
		b.idle <- &builder{
			build:   b,
			writer:  treedir.Writer{Objects: objects, Sync: !durable.CanSyncAll},
			checker: treedir.Checker{Objects: objects, Deep: !b.sourceIsKnown},
		}
	}
	b.start(<-b.idle, first)
	return group.Wait()
}

// build is one tree being written. Its builders each take whole directories.
type build struct {
	ctx           context.Context
	objects       tree.Source
	group         *errgroup.Group
	idle          chan *builder
	top           *treedir.Dir // of the new tree
	hardLinks     treedir.HardLinks
	sourceTop     *treedir.Dir // of the link source, or nil
	moved         linkSources
	sourceIsKnown bool // the link source's content need not be read
	mustLink      bool // see LinkSource.IsRequired
}

// builder is the state of one goroutine of a build.
type builder struct {
	*build
	writer  treedir.Writer
	checker treedir.Checker
}

// directory is one directory to fill.
type directory struct {
	path   string // in the tree
	entry  *tree.Entry
	stamp  int64 // the greatest on its path
	target *treedir.Dir

	held      tree.Ref // what target holds already, or zero
	heldStamp int64    // the greatest stamp on the path of that

	source    *treedir.Dir // the same directory in the link source, or nil
	sourceRef tree.Ref     // what that holds, if it is known
}

func (d *directory) close() {
	d.target.Close()
	if d.source != nil {
		d.source.Close()
	}
}

func (b *build) start(worker *builder, dir directory) {
	b.group.Go(func() error {
		defer func() { b.idle <- worker }()
		return worker.fill(dir)
	})
}

// fill writes the entries of a directory, and closes it.
func (b *builder) fill(dir directory) error {
	defer dir.close()
	var err error
	if dir.held.Dir {
		err = b.writeChanges(&dir)
	} else {
		err = b.writeEntries(&dir)
	}
	if err == nil {
		err = dir.target.Finish(dir.entry)
	}
	if err != nil || durable.CanSyncAll {
		return err
	}
	return durable.SyncDir(dir.target.Path("."))
}

// writeEntries fills an empty directory.
func (b *builder) writeEntries(dir *directory) error {
	sourceEntries := tree.Open(b.objects, dir.sourceRef)
	return tree.Open(b.objects, dir.entry.Ref).Each(func(e *tree.Entry) error {
		sourceEntry, err := sourceEntries.Seek(e.Name, nil)
		if err != nil {
			return err
		}
		var sourceRef tree.Ref
		if sourceEntry != nil {
			sourceRef = sourceEntry.Ref
		}
		return b.writeEntry(dir, e, sourceRef)
	})
}

// writeEntry writes an entry whose name is free. sourceRef is what the link source
// has under that name.
func (b *builder) writeEntry(dir *directory, e *tree.Entry, sourceRef tree.Ref) error {
	if err := b.ctx.Err(); err != nil {
		return err
	}
	if e.Kind == tree.Directory {
		return b.writeSubdir(dir, e, sourceRef)
	}
	return b.writeFile(dir, e, sourceRef)
}

// subdir describes the directory that an entry of d has, and that is open as target.
func (d *directory) subdir(e *tree.Entry, target *treedir.Dir, sourceRef tree.Ref) directory {
	inner := directory{
		path:      tree.Join(d.path, e.Name),
		entry:     e,
		stamp:     max(d.stamp, e.Stamp),
		target:    target,
		sourceRef: sourceRef,
	}
	if d.source != nil {
		inner.source, _ = d.source.Open(e.Name) // The link source may not have it.
	}
	return inner
}

// writeSubdir makes a directory. It hands a large one to an idle builder to fill,
// or else fills it itself.
func (b *builder) writeSubdir(parent *directory, e *tree.Entry, sourceRef tree.Ref) error {
	target, err := parent.target.Mkdir(e.Name)
	if err != nil {
		return err
	}
	dir := parent.subdir(e, target, sourceRef)
	if e.Ref.Files >= minFilesToHandOff && durable.CanSyncAll {
		select {
		case other := <-b.idle:
			b.start(other, dir)
			return nil
		default:
		}
	}
	return b.fill(dir)
}

// writeFile writes a file or a symbolic link.
func (b *builder) writeFile(dir *directory, e *tree.Entry, sourceRef tree.Ref) error {
	place := treedir.Place{Top: b.top, Dir: dir.target, DirPath: dir.path, Name: e.Name}
	return b.hardLinks.Share(place, e, dir.stamp, func() error {
		if b.tryLink(dir, e, sourceRef) || b.tryLinkMoved(dir, e) {
			return nil
		}
		if b.mustLink && e.IsFile() {
			return fmt.Errorf("cannot make %s a hard link to the file that is shown", dir.target.Path(e.Name))
		}
		return b.writer.Write(b.ctx, dir.target, e.Name, e, dir.stamp)
	})
}

// tryLink hard-links a file from the link source if it is unchanged, and reports
// whether it did. It returns no error, since the caller can write the file instead.
func (b *builder) tryLink(dir *directory, e *tree.Entry, sourceRef tree.Ref) bool {
	if dir.source == nil || !e.IsFile() {
		return false
	}
	if b.sourceIsKnown && sourceRef != e.Ref {
		return false
	}
	return b.linkIfIntact(dir.source, e.Name, dir, e)
}

// linkIfIntact hard-links a file into dir if it is as an entry says, and reports whether it did.
func (b *builder) linkIfIntact(from *treedir.Dir, name string, dir *directory, e *tree.Entry) bool {
	fault, err := b.checker.Check(from, name, e, dir.stamp)
	if err != nil || fault != "" {
		return false
	}
	return from.Link(name, dir.target, e.Name) == nil
}
