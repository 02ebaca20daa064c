package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A Dir is an open directory, for files that are staged in one directory and then
// moved to another. That happens for each record in each mirror, so it uses raw
// descriptors: os.File would double the system calls, and the kernel would walk a
// full path each time. A Dir is not safe for concurrent use.
type Dir struct {
	path string
	fd   int
	// umaskChecked is set once the mode of a new file here has been looked at.
	umaskChecked bool
	// unmaskedMode is a mode that the umask was seen to leave as it is.
	unmaskedMode fs.FileMode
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
		err := ignoringEINTR(func() error { return unix.Renameat(d.fd, name, to.fd, newName) })
		if err != nil {
			return &os.LinkError{Op: "rename", Old: d.Path(name), New: to.Path(newName), Err: err}
		}
		return nil
	})
}

// MoveOver is Replace for a file in d.
func (d *Dir) MoveOver(name string, to *Dir, newName string) error {
	release := holdOpen(to.Path(newName))
	defer release()
	return d.MoveTo(name, to, newName)
}

// A Draft is a staged file that is written but not yet synced. If several are
// begun before any is finished, the disk can write them together.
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
	err := Step(OpSyncFile, d.path, func() error { return unix.Fsync(d.fd) })
	return d.close(err)
}

func (d *Dir) create(name string, data []byte, perm fs.FileMode) (Draft, error) {
	fd, err := unix.Openat(d.fd, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, uint32(perm))
	if err != nil {
		return Draft{}, &fs.PathError{Op: "create", Path: d.Path(name), Err: err}
	}
	d.setMode(fd, perm)
	draft := Draft{path: d.Path(name), fd: fd}
	err = Step(OpWrite, draft.path, func() error { return writeAll(fd, data) })
	if err != nil {
		return Draft{}, draft.close(err)
	}
	return draft, nil
}

// setMode undoes the umask, unless the first file has shown that there is no need.
func (d *Dir) setMode(fd int, perm fs.FileMode) {
	if !d.umaskChecked {
		d.umaskChecked = true
		var stat unix.Stat_t
		err := unix.Fstat(fd, &stat)
		if err == nil && fs.FileMode(stat.Mode).Perm() == perm {
			d.unmaskedMode = perm
		}
	}
	if d.unmaskedMode != perm {
		_ = unix.Fchmod(fd, uint32(perm)) // Not every filesystem has modes.
	}
}

// close closes the file, and returns any error together with the earlier one.
func (d Draft) close(earlier error) error {
	if err := errors.Join(earlier, unix.Close(d.fd)); err != nil {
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
