package treedir

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Presence says what kind of entry, if any, a directory has under a name.
type Presence int

// The kinds of entry. A symbolic link never counts as a directory.
const (
	Absent Presence = iota
	IsDir
	IsOther
)

// Lookup returns the kind of entry that the directory has under a name.
func (d *Dir) Lookup(name string) (Presence, error) {
	var stat unix.Stat_t
	err := unix.Fstatat(d.fd, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return Absent, nil
	case err != nil:
		return Absent, d.pathError("stat", name, err)
	case stat.Mode&unix.S_IFMT == unix.S_IFDIR:
		return IsDir, nil
	}
	return IsOther, nil
}

// OpenRegular opens a regular file for reading, and refuses anything else.
func (d *Dir) OpenRegular(name string) (fs.File, error) {
	var stat unix.Stat_t
	err := unix.Fstatat(d.fd, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	if err == nil && stat.Mode&unix.S_IFMT != unix.S_IFREG {
		err = fs.ErrInvalid
	}
	if err != nil {
		return nil, d.pathError("open", name, err)
	}
	// O_NONBLOCK keeps a pipe that has taken the file's place from blocking the open.
	return d.openFile(name, unix.O_RDONLY|unix.O_NONBLOCK, 0)
}

// Rename moves a name to another directory, over a file that may be there. The
// move is on disk after that directory's Sync.
func (d *Dir) Rename(name string, to *Dir, newName string) error {
	return durable.Step(durable.OpRename, to.Path(newName), func() error {
		return to.pathError("rename to", newName, unix.Renameat(d.fd, name, to.fd, newName))
	})
}

// Remove removes a name that is not a directory's.
func (d *Dir) Remove(name string) error { return d.unlink(name, 0) }

// RemoveDir removes an empty directory.
func (d *Dir) RemoveDir(name string) error { return d.unlink(name, unix.AT_REMOVEDIR) }

func (d *Dir) unlink(name string, flags int) error {
	return durable.Step(durable.OpRemove, d.Path(name), func() error {
		return d.pathError("remove", name, unix.Unlinkat(d.fd, name, flags))
	})
}

// Sync puts the directory's names on disk.
func (d *Dir) Sync() error {
	return durable.Step(durable.OpSyncDir, d.path, func() error {
		return d.pathError("fsync", ".", unix.Fsync(d.fd))
	})
}

// AllowWriting gives a read-only directory's owner the right to change its names.
func (d *Dir) AllowWriting() error {
	var stat unix.Stat_t
	err := unix.Fstat(d.fd, &stat)
	if err == nil && stat.Mode&unix.S_IWUSR == 0 {
		err = unix.Fchmod(d.fd, uint32(stat.Mode)&^unix.S_IFMT|unix.S_IWUSR) //nolint:unconvert // Mode has 16 bits on some systems.
	}
	return d.pathError("chmod", ".", err)
}
