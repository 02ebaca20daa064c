package mirror

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// directory is the medium at a path.
type directory struct {
	path    string
	staging stagingArea
}

var directoryPace = pace{
	batch:    4096, // one sync of the filesystem serves them all
	overlaps: true,
	// A lone change or a step of the patrol wakes no other core.
	each:       func(n int, do func(int) error) error { return parallel.Try(n, 256, do) },
	retryCount: 1024, maxRetry: time.Second,
	patrolStep: 100, restBetweenPatrols: 5 * time.Second,
}

// witnessAttribute holds the witness. Unlike a marker file it is not served.
const witnessAttribute = "user.fnsrelay.store"

func (d *directory) pathOf(name change.Name) string {
	return d.path + string(filepath.Separator) + string(name)
}

func (d *directory) create() error { return durable.MkdirReadable(d.path) }

func (d *directory) testify() (t testimony, err error) {
	buffer := make([]byte, 128)
	if size, err := unix.Getxattr(d.path, witnessAttribute, buffer); err == nil {
		t.witness = parseWitness(string(buffer[:size]))
	}
	dir, err := os.Open(d.path)
	if err != nil {
		return t, err
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(2)
	t.empty = len(names) == 0 || slices.Equal(names, []string{"lost+found"})
	return t, nil
}

// leaveWitness does nothing on a filesystem without extended attributes.
func (d *directory) leaveWitness(w witness) {
	_ = unix.Setxattr(d.path, witnessAttribute, []byte(w.String()), 0)
}

func (*directory) sift(files []*file, _ bool) ([]*file, error) { return files, nil }

func (d *directory) read(name change.Name) ([]byte, error) {
	content, info, err := fileio.Read(d.pathOf(name), fnsl.MaxSize)
	if err == nil && info.Mode&0o444 != 0o444 || err != nil && isNoRecord(err) {
		err = errNotServed
	}
	return content, err
}

// isNoRecord reports whether a read error shows that no reader gets a record
// there either.
func isNoRecord(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errors.Is(err, fileio.ErrNotRegular) ||
		slices.Contains([]syscall.Errno{syscall.EACCES, syscall.EPERM, syscall.ELOOP, syscall.ENXIO, syscall.ENOTDIR, syscall.EIO}, errno)
}

func (d *directory) remove(files []*file) error {
	for _, f := range files {
		f.err = durable.Remove(d.pathOf(f.Name))
	}
	return nil
}

func (d *directory) land(files []*file) error {
	dir, err := durable.OpenDir(d.path)
	if err != nil {
		return err
	}
	defer dir.Close()
	for _, f := range files {
		if f.fault == Missing {
			f.err = f.staged.tray.MoveTo(f.staged.name, dir, string(f.Name))
		} else {
			f.err = f.staged.tray.MoveOver(f.staged.name, dir, string(f.Name))
		}
	}
	// Even with nothing renamed: a crashed run may have done it, unsynced.
	return durable.SyncDir(d.path)
}

func (d *directory) list() (listing, error) {
	dir, err := os.Open(d.path)
	if err != nil {
		return nil, err
	}
	return directoryListing{dir}, nil
}

type directoryListing struct{ dir *os.File }

func (l directoryListing) close() { _ = l.dir.Close() }

func (l directoryListing) next(count int) (entries []entry, done bool, err error) {
	const namesPerRecord = 4 // a name costs that much less than a file
	found, err := l.dir.ReadDir(namesPerRecord * count)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	for _, e := range found {
		if e.Name() != stagingDir && e.Name() != "lost+found" {
			entries = append(entries, entry{e.Name(), e.IsDir()})
		}
	}
	return entries, len(found) < namesPerRecord*count, nil
}
