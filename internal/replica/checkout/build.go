package checkout

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// LinkSource is a tree with which a new one shares its unchanged files, by hard
// links. With the zero LinkSource every file is written.
type LinkSource struct {
	Tree Tree
	// Root is the tree's content, if that is known and trusted. If it is zero,
	// each file is read before it is shared.
	Root tree.Ref
}

// Build writes out a release, which must have passed tree.Survey, and returns it
// on disk and ready for Show. After an error nothing of it is left. newReader is
// called once for each goroutine that reads objects.
//
//	symlink, then mkdir, link and write, then one syncfs
func (m Mirror) Build(ctx context.Context, newReader func() tree.Source, r *release.Signed, source LinkSource) (Tree, error) {
	t := newTree(r)
	if err := m.makeTrees(); err != nil {
		return Tree{}, err
	}
	if r.Withdraws() {
		return t, nil
	}

	workers := min(runtime.GOMAXPROCS(0), maxBuilders)
	group, ctx := errgroup.WithContext(ctx)
	b := &build{
		ctx:           ctx,
		group:         group,
		idle:          make(chan *builder, workers),
		root:          m.path(t),
		sourceIsKnown: source.Root.Dir,
	}
	if source.Tree.HasFiles() {
		b.sourceRoot = m.path(source.Tree)
	}
	for range workers {
		b.idle <- &builder{build: b, examiner: examiner{objects: newReader()}}
	}

	err := m.writeAndSync(func() error {
		target := filepath.Join(m.treesName(), t.name)
		if err := os.Symlink(target, b.root+linkSuffix); err != nil {
			return err
		}
		b.start(<-b.idle, directory{ref: r.Root, sourceRef: source.Root})
		return b.group.Wait()
	})
	if err != nil {
		return Tree{}, errors.Join(err, m.remove(t))
	}
	return t, nil
}

// writeAndSync calls write and puts the new tree on disk. Where the system cannot
// sync a whole filesystem, the builders sync each file and directory themselves.
func (m Mirror) writeAndSync(write func() error) error {
	if durable.CanSyncAll {
		return durable.SyncAfter(m.trees(), write)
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

// build is one tree being written. Its builders each take whole directories.
type build struct {
	ctx           context.Context
	group         *errgroup.Group
	idle          chan *builder
	root          string // the path of the new tree
	sourceRoot    string // the path of the link source, or ""
	sourceIsKnown bool   // the link source's content need not be read
}

// builder is the state of one goroutine of a build.
type builder struct {
	*build
	examiner
}

// directory is one directory to write.
type directory struct {
	path      string // below the root; it is empty or starts with a slash
	ref       tree.Ref
	sourceRef tree.Ref // the same directory in the link source, if that is known
	minTime   int64    // no file below it has an earlier modification time
}

func (b *build) start(worker *builder, dir directory) {
	b.group.Go(func() error {
		defer func() { b.idle <- worker }()
		return worker.writeDir(dir)
	})
}

// writeSubdir hands a large directory to an idle builder, or else writes it.
func (b *builder) writeSubdir(dir directory) error {
	if dir.ref.Files >= minFilesToHandOff && durable.CanSyncAll {
		select {
		case other := <-b.idle:
			b.start(other, dir)
			return nil
		default:
		}
	}
	return b.writeDir(dir)
}

// noDir stands for the descriptor of a directory that the link source lacks.
const noDir = -1

func (b *builder) writeDir(dir directory) error {
	fullPath := b.root + dir.path
	if err := os.Mkdir(fullPath, 0o755); err != nil {
		return err
	}
	// Files are linked relative to descriptors, since resolving their full paths
	// would cost more than the links do.
	fd, err := openDir(fullPath)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Fchmod(fd, 0o755); err != nil {
		return &fs.PathError{Op: "chmod", Path: fullPath, Err: err}
	}
	sourceFD := noDir
	if b.sourceRoot != "" {
		if opened, err := openDir(b.sourceRoot + dir.path); err == nil {
			sourceFD = opened
			defer func() { _ = unix.Close(sourceFD) }()
		}
	}

	sourceEntries := tree.Open(b.objects, dir.sourceRef)
	err = tree.Open(b.objects, dir.ref).Each(func(e *tree.Entry) error {
		sourceEntry, err := sourceEntries.Seek(e.Name, nil)
		if err != nil {
			return err
		}
		if err := b.ctx.Err(); err != nil {
			return err
		}
		var sourceRef tree.Ref
		if sourceEntry != nil {
			sourceRef = sourceEntry.Ref
		}
		path := dir.path + "/" + e.Name
		modified := max(dir.minTime, e.Stamp)
		if e.Kind == tree.Directory {
			return b.writeSubdir(directory{path: path, ref: e.Ref, sourceRef: sourceRef, minTime: modified})
		}
		if sourceFD != noDir && b.tryLink(sourceFD, fd, e, sourceRef, modified) {
			return nil
		}
		return b.writeFile(b.root+path, e, modified)
	})
	if err != nil || durable.CanSyncAll {
		return err
	}
	return durable.SyncDir(fullPath)
}

// tryLink hard-links a file from the link source if it is unchanged, and reports
// whether it did. It returns no error, since the caller can write the file instead.
func (b *builder) tryLink(sourceFD, fd int, e *tree.Entry, sourceRef tree.Ref, modified int64) bool {
	if b.sourceIsKnown && sourceRef != e.Ref {
		return false
	}
	readContent := !b.sourceIsKnown
	fault, err := b.examineAt(sourceFD, e.Name, e, modified, readContent)
	if err != nil || fault != "" {
		return false
	}
	return unix.Linkat(sourceFD, e.Name, fd, e.Name, 0) == nil
}

func openDir(path string) (int, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return fd, nil
}

func modeOf(e *tree.Entry) uint32 {
	if e.Kind == tree.File {
		return 0o644
	}
	return 0o755
}

func (b *builder) writeFile(path string, e *tree.Entry, modified int64) error {
	// os.OpenFile would waste system calls on trying to add the file to the poller.
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, modeOf(e))
	if err != nil {
		return &fs.PathError{Op: "create", Path: path, Err: err}
	}
	file := os.NewFile(uintptr(fd), path)
	err = tree.ReadFile(b.objects, e.Ref, func(content []byte) error {
		if err := b.ctx.Err(); err != nil {
			return err
		}
		return durable.Write(file, content)
	})
	if err == nil {
		err = file.Chmod(fs.FileMode(modeOf(e)))
	}
	if err == nil {
		when := unix.Timeval{Sec: modified}
		err = unix.Utimes(path, []unix.Timeval{when, when})
	}
	if err == nil && !durable.CanSyncAll {
		err = durable.Sync(file)
	}
	return errors.Join(err, file.Close())
}
