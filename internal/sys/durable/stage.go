package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Dir is an open directory, for files that are staged in one and then moved
// to another. That happens once for each record in each mirror, so it does
// without os.File, which would double the system calls, and without paths, which
// the kernel would walk each time. It is for one goroutine at a time.
type Dir struct {
	path string
	fd   int
	// granted is a mode that new files here have been seen to get as asked.
	granted fs.FileMode
	looked  bool
}

// OpenDir opens a directory that exists.
func OpenDir(path string) (*Dir, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return &Dir{path: path, fd: fd}, nil
}

// Close releases the directory.
func (d *Dir) Close() { _ = unix.Close(d.fd) }

// Path returns the path of a file in the directory.
func (d *Dir) Path(name string) string { return d.path + string(filepath.Separator) + name }

// Stage writes a new file with exactly that mode. Its content is on disk after
// SyncAfter.
func (d *Dir) Stage(name string, data []byte, perm fs.FileMode) error {
	draft, err := d.create(name, data, perm)
	if err != nil {
		return err
	}
	return draft.close(nil)
}

// MoveTo is Rename for a file in d.
func (d *Dir) MoveTo(name string, to *Dir, newName string) error {
	return Step(OpRename, to.Path(newName), func() error {
		if err := uninterrupted(func() error { return unix.Renameat(d.fd, name, to.fd, newName) }); err != nil {
			return &os.LinkError{Op: "rename", Old: d.Path(name), New: to.Path(newName), Err: err}
		}
		return nil
	})
}

// MoveOver is Replace for a file in d.
func (d *Dir) MoveOver(name string, to *Dir, newName string) error {
	defer holdOpen(to.Path(newName))()
	return d.MoveTo(name, to, newName)
}

// A Draft is a staged file on its way to the disk. Begin several before
// finishing any, and the disk takes them together.
type Draft struct {
	path string
	fd   int
}

// Begin is Stage for a file that is to be synced on its own, by Finish.
func (d *Dir) Begin(name string, data []byte, perm fs.FileMode) (Draft, error) {
	draft, err := d.create(name, data, perm)
	if err == nil {
		startWriting(draft.fd)
	}
	return draft, err
}

// Finish puts the content on disk and closes the file.
func (d Draft) Finish() error {
	return d.close(Step(OpSyncFile, d.path, func() error { return unix.Fsync(d.fd) }))
}

func (d *Dir) create(name string, data []byte, perm fs.FileMode) (Draft, error) {
	fd, err := unix.Openat(d.fd, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, uint32(perm))
	if err != nil {
		return Draft{}, &fs.PathError{Op: "create", Path: d.Path(name), Err: err}
	}
	d.setMode(fd, perm)
	draft := Draft{d.Path(name), fd}
	if err := Step(OpWrite, draft.path, func() error { return writeAll(fd, data) }); err != nil {
		return Draft{}, draft.close(err)
	}
	return draft, nil
}

// setMode undoes the umask, unless the first file has shown that there is no need.
func (d *Dir) setMode(fd int, perm fs.FileMode) {
	var stat unix.Stat_t
	if !d.looked && unix.Fstat(fd, &stat) == nil && fs.FileMode(stat.Mode).Perm() == perm {
		d.granted = perm
	}
	if d.looked = true; d.granted != perm {
		_ = unix.Fchmod(fd, uint32(perm)) // not every filesystem has modes
	}
}

func (d Draft) close(err error) error {
	if err = errors.Join(err, unix.Close(d.fd)); err != nil {
		return &fs.PathError{Op: "write", Path: d.path, Err: err}
	}
	return nil
}

func writeAll(fd int, data []byte) error {
	for len(data) > 0 {
		n, err := unix.Write(fd, data)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		data = data[max(n, 0):]
	}
	return nil
}
