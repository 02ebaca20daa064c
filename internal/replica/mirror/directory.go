package mirror

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// directory is the backend for a local path.
type directory struct {
	path    string
	staging stagingArea
}

var directoryTuning = tuning{
	batchFiles:     4096, // One sync of the filesystem covers them all.
	priorityWrites: true,
	forEach:        forEachLocalFile,
	retryFiles:     1024,
	maxRetryDelay:  time.Second,
	scrubFiles:     100,
	scrubPassPause: 5 * time.Second,
}

// forEachLocalFile uses more cores only for many files, so that a single change
// or a step of the scrub runs on the caller's goroutine.
func forEachLocalFile(n int, do func(i int) error) error {
	const filesPerWorker = 256
	return parallel.Try(n, filesPerWorker, do)
}

// markerAttribute is the directory's extended attribute that holds the
// generation marker. Unlike a file, it is not served to readers.
const markerAttribute = "user.fnsrelay.store"

func (d *directory) pathOf(name change.Name) string {
	return d.path + string(filepath.Separator) + string(name)
}

func (d *directory) locate(last location) (location, error) {
	const hint = `mount it, or run "fnsrelay verify --repair" to fill it anew where it is`
	current, err := locationOf(d.path)
	switch {
	case last == location{}:
		return current, err
	case errors.Is(err, fs.ErrNotExist):
		return current, errors.New("the directory is gone; " + hint)
	case err == nil && current.isUnmounted(last):
		return current, fmt.Errorf("%s is not mounted; %s", last.Mount, hint)
	}
	return current, err
}

func (d *directory) create() error { return durable.MkdirReadable(d.path) }

func (d *directory) inspect() (inspection, error) {
	var found inspection
	buffer := make([]byte, 128)
	if size, err := unix.Getxattr(d.path, markerAttribute, buffer); err == nil {
		found.marker = parseMarker(string(buffer[:size]))
	}
	dir, err := os.Open(d.path)
	if err != nil {
		return found, err
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(2)
	found.empty = len(names) == 0 || slices.Equal(names, []string{"lost+found"})
	return found, nil
}

// writeMarker does nothing on a filesystem without extended attributes.
func (d *directory) writeMarker(marker generationMarker) {
	_ = unix.Setxattr(d.path, markerAttribute, []byte(marker.String()), 0)
}

// compareByListing judges no file, since reading one from a disk is cheap.
func (*directory) compareByListing(files []*file, _ fileOrder) ([]*file, error) { return files, nil }

func (d *directory) read(name change.Name) ([]byte, error) {
	const readableByAll = 0o444
	content, info, err := fileio.Read(d.pathOf(name), fnsl.MaxSize)
	switch {
	case err == nil && info.Mode&readableByAll != readableByAll:
		return content, errNotServed
	case err != nil && stopsEveryReader(err):
		return content, errNotServed
	}
	return content, err
}

// stopsEveryReader reports whether a read error shows that a web server could
// not serve a record from that name either.
func stopsEveryReader(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.EACCES, syscall.EPERM, syscall.ELOOP, syscall.ENXIO, syscall.ENOTDIR, syscall.EIO:
		return true
	default:
		return errors.Is(err, fileio.ErrNotRegular)
	}
}

func (d *directory) remove(files []*file) error {
	for _, f := range files {
		f.err = durable.Remove(d.pathOf(f.Name))
	}
	return nil
}

func (d *directory) commit(files []*file) error {
	dir, err := durable.OpenDir(d.path)
	if err != nil {
		return err
	}
	defer dir.Close()
	for _, f := range files {
		if f.fault == findings.Missing {
			f.err = f.staged.dir.MoveTo(f.staged.name, dir, string(f.Name))
		} else {
			f.err = f.staged.dir.MoveOver(f.staged.name, dir, string(f.Name))
		}
	}
	// Sync even if nothing was renamed: an earlier run may have renamed the
	// files and crashed before its sync.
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
	const namesPerFile = 4 // Listing this many names costs as much as reading one file.
	limit := namesPerFile * count
	found, err := l.dir.ReadDir(limit)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	for _, e := range found {
		if e.Name() != stagingDir && e.Name() != "lost+found" {
			entries = append(entries, entry{name: e.Name(), isDir: e.IsDir()})
		}
	}
	return entries, len(found) < limit, nil
}
