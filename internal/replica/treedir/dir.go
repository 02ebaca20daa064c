// Package treedir writes single entries of a tree into a directory on disk, and
// checks them there. Both kinds of mirror are made of these steps.
//
// Nothing here follows a symbolic link, not even one that stays in the mirror,
// which os.Root would. Each call takes an open directory and one name in it.
package treedir

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Dir is an open directory.
type Dir struct {
	fd   int
	path string // for messages
}

const dirFlags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC

// Open opens the directory at path, whose last name must not be a symbolic link.
func Open(path string) (*Dir, error) {
	fd, err := unix.Open(path, dirFlags, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return &Dir{fd: fd, path: path}, nil
}

// OpenIn opens the directory at a path of a tree below root. The path "" is the
// root itself.
func OpenIn(root *os.Root, path string) (*Dir, error) {
	top, err := root.Open(".")
	if err != nil {
		return nil, err
	}
	defer top.Close()
	borrowed := Dir{fd: int(top.Fd()), path: root.Name()}
	return borrowed.Open(path)
}

// Open opens the directory at a path of a tree below d. It fails if any name on
// the way is a symbolic link.
func (d *Dir) Open(path string) (*Dir, error) {
	name, rest, isDeeper := strings.Cut(path, "/")
	if name == "" {
		name = "."
	}
	fd, err := unix.Openat(d.fd, name, dirFlags, 0)
	if err != nil {
		return nil, d.pathError("open", name, err)
	}
	inner := &Dir{fd: fd, path: d.Path(name)}
	if !isDeeper {
		return inner, nil
	}
	defer inner.Close()
	return inner.Open(rest)
}

// Close closes the directory.
func (d *Dir) Close() { _ = unix.Close(d.fd) }

// Path returns the path of a name in the directory, for messages.
func (d *Dir) Path(name string) string {
	if name == "." {
		return d.path
	}
	return d.path + "/" + name
}

// pathError returns nil if err is nil.
func (d *Dir) pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: d.Path(name), Err: err}
}

// openFile avoids os.OpenFile, which would waste system calls on trying to add
// the file to the poller.
func (d *Dir) openFile(name string, flags int, mode fs.FileMode) (*os.File, error) {
	fd, err := unix.Openat(d.fd, name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, uint32(mode))
	if err != nil {
		return nil, d.pathError("open", name, err)
	}
	return os.NewFile(uintptr(fd), d.Path(name)), nil
}

// Names returns the sorted names in the directory.
func (d *Dir) Names() ([]string, error) {
	dir, err := d.openFile(".", dirFlags, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	slices.Sort(names)
	return names, err
}

// Mkdir makes a directory that only its owner may use, and opens it. Once it has
// been filled, Finish gives it its mode.
func (d *Dir) Mkdir(name string) (*Dir, error) {
	if err := unix.Mkdirat(d.fd, name, 0o700); err != nil {
		return nil, d.pathError("mkdir", name, err)
	}
	return d.Open(name)
}

// Link makes newName in the directory to a hard link of name.
func (d *Dir) Link(name string, to *Dir, newName string) error {
	return to.pathError("link", newName, unix.Linkat(d.fd, name, to.fd, newName, 0))
}

// RemoveAll is os.RemoveAll for a tree that may have read-only directories.
func RemoveAll(path string) error {
	err := os.RemoveAll(path)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	if dir, err := Open(path); err == nil {
		dir.makeWritable()
		dir.Close()
	}
	return os.RemoveAll(path)
}

// makeWritable lets the owner write in d and the directories below it, as far as
// it can. What it leaves undone makes the removal fail, with a better error.
func (d *Dir) makeWritable() {
	_ = unix.Fchmod(d.fd, 0o700)
	names, _ := d.Names()
	for _, name := range names {
		if inner, err := d.Open(name); err == nil {
			inner.makeWritable()
			inner.Close()
		}
	}
}
