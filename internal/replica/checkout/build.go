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

// LinkSource is a tree whose files a new one shares, by hard links, where they are
// the same. Its zero value gives none.
type LinkSource struct {
	Tree Tree
	// Root vouches for the content of the files. If it is zero they are read.
	Root tree.Ref
}

// Build writes out a release, which must have passed tree.Survey, and returns it
// on disk and ready for Show. After an error nothing of it is left.
//
//	symlink, then mkdir, link and write, then one syncfs
func (m Mirror) Build(ctx context.Context, newReader func() tree.Source, r *release.Signed, donor LinkSource) (Tree, error) {
	t := newTree(r)
	if err := m.makeTrees(); err != nil {
		return Tree{}, err
	} else if r.Withdraws() {
		return t, nil
	}
	b := &build{root: m.path(t), vouched: donor.Root.Dir, idle: make(chan *builder, min(runtime.GOMAXPROCS(0), maxBuilders))}
	b.group, b.ctx = errgroup.WithContext(ctx)
	for range cap(b.idle) {
		b.idle <- &builder{b, examiner{objects: newReader()}}
	}
	if donor.Tree.HasFiles() {
		b.donor = m.path(donor.Tree)
	}
	write := func() error {
		if err := os.Symlink(filepath.Join(m.treesName(), t.name), b.root+linkSuffix); err != nil {
			return err
		}
		b.start(<-b.idle, "", r.Root, donor.Root, 0)
		return b.group.Wait()
	}
	var err error
	if durable.CanSyncAll {
		err = durable.SyncAfter(m.trees(), write)
	} else if err = write(); err == nil {
		err = durable.SyncDir(m.trees())
	}
	if err != nil {
		return Tree{}, errors.Join(err, m.remove(t))
	}
	return t, nil
}

// makeTrees lets a web server pass, whatever the umask, but not list the releases
// that are gone or still to come.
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
	// worthSharing is how many files make a directory worth handing to another core.
	worthSharing = 32
)

// build is one tree being written. Its builders each take whole directories.
type build struct {
	ctx         context.Context
	group       *errgroup.Group
	idle        chan *builder
	root, donor string
	vouched     bool
}

type builder struct {
	*build
	examiner
}

func (b *build) start(worker *builder, path string, dir, old tree.Ref, since int64) {
	b.group.Go(func() error {
		defer func() { b.idle <- worker }()
		return worker.dir(path, dir, old, since)
	})
}

// subdir hands a directory to an idle builder, or else writes it.
func (b *builder) subdir(path string, dir, old tree.Ref, since int64) error {
	if dir.Files >= worthSharing && durable.CanSyncAll {
		select {
		case other := <-b.idle:
			b.start(other, path, dir, old, since)
			return nil
		default:
		}
	}
	return b.dir(path, dir, old, since)
}

// dir is given paths that are empty or start with a slash.
func (b *builder) dir(path string, dir, old tree.Ref, since int64) error {
	if err := os.Mkdir(b.root+path, 0o755); err != nil {
		return err
	}
	// By descriptor, since walking their paths would cost more than the links.
	here, err := openDir(b.root + path)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(here) }()
	if err := unix.Fchmod(here, 0o755); err != nil {
		return &fs.PathError{Op: "chmod", Path: b.root + path, Err: err}
	}
	donor, donorErr := -1, fs.ErrNotExist
	if b.donor != "" {
		if donor, donorErr = openDir(b.donor + path); donorErr == nil {
			defer func() { _ = unix.Close(donor) }()
		}
	}
	olds := tree.Open(b.objects, old)
	err = tree.Open(b.objects, dir).Each(func(e *tree.Entry) error {
		var was tree.Ref
		if old, err := olds.Seek(e.Name, nil); err != nil {
			return err
		} else if old != nil {
			was = old.Ref
		}
		path, modified := path+"/"+e.Name, max(since, e.Stamp)
		switch {
		case b.ctx.Err() != nil:
			return b.ctx.Err()
		case e.Kind == tree.Directory:
			return b.subdir(path, e.Ref, was, modified)
		case donorErr == nil && b.share(donor, here, e, was, modified):
			return nil
		}
		return b.write(b.root+path, e, modified)
	})
	if err != nil || durable.CanSyncAll {
		return err
	}
	return durable.SyncDir(b.root + path)
}

// share tries a hard link. Whatever stands in its way, writing the file will do.
func (b *builder) share(donor, here int, e *tree.Entry, was tree.Ref, modified int64) bool {
	if b.vouched && was != e.Ref {
		return false
	}
	fault, err := b.examineAt(donor, e.Name, e, modified, !b.vouched)
	return fault == "" && err == nil && unix.Linkat(donor, e.Name, here, e.Name, 0) == nil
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

func (b *builder) write(path string, e *tree.Entry, modified int64) error {
	// Not os.OpenFile, which would try to poll it.
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, modeOf(e))
	if err != nil {
		return &fs.PathError{Op: "create", Path: path, Err: err}
	}
	file := os.NewFile(uintptr(fd), path)
	err = tree.ReadFile(b.objects, e.Ref, func(content []byte) error {
		return errors.Join(b.ctx.Err(), durable.Write(file, content))
	})
	if err == nil {
		when := unix.Timeval{Sec: modified}
		err = errors.Join(file.Chmod(fs.FileMode(modeOf(e))), unix.Utimes(path, []unix.Timeval{when, when}))
	}
	if err == nil && !durable.CanSyncAll {
		err = durable.Sync(file)
	}
	return errors.Join(err, file.Close())
}
