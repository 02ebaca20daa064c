package treedir

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// actsAsOwner reports whether this process may set a file's mode and time.
func actsAsOwner(stat *unix.Stat_t) bool {
	user := os.Geteuid()
	return user == 0 || int(stat.Uid) == user
}

// IsOwned reports whether this process may set the directory's mode and time.
func (d *Dir) IsOwned() bool {
	var stat unix.Stat_t
	return unix.Fstat(d.fd, &stat) == nil && actsAsOwner(&stat)
}

// IsForbidden reports whether the directory belongs to another user, who does not
// let this process change the names in it.
func (d *Dir) IsForbidden() bool {
	return !d.IsOwned() && errors.Is(unix.Faccessat(d.fd, ".", unix.W_OK, 0), fs.ErrPermission)
}

// isSoleName is false for a file with other hard links. They may lie outside the
// mirror, and would get the new mode and time too.
func isSoleName(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == unix.S_IFREG && stat.Nlink == 1
}

// LacksOnlyAttributes reports whether SetAttributes would make a file equal to an
// entry, so that it need not be written anew.
func (c *Checker) LacksOnlyAttributes(dir *Dir, name string, e *tree.Entry) bool {
	var stat unix.Stat_t
	if !e.IsFile() || unix.Fstatat(dir.fd, name, &stat, unix.AT_SYMLINK_NOFOLLOW) != nil {
		return false
	}
	if !isSoleName(&stat) || !actsAsOwner(&stat) || stat.Size != e.Ref.Bytes {
		return false
	}
	same, err := c.HasContent(dir, name, e.Ref)
	return err == nil && same
}

// SetAttributes gives a regular file an entry's mode and time. stamp is as for
// tree.Entry.ModTime.
func (w Writer) SetAttributes(dir *Dir, name string, e *tree.Entry, stamp int64) error {
	file, err := dir.openFile(name, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	var stat unix.Stat_t
	if unix.Fstat(int(file.Fd()), &stat) != nil || !isSoleName(&stat) {
		return dir.pathError("chmod", name, errors.New("it has been replaced or linked to meanwhile"))
	}
	return w.finish(file, dir, name, e, stamp)
}

// finish gives an open file its mode and time.
func (w Writer) finish(file *os.File, dir *Dir, name string, e *tree.Entry, stamp int64) error {
	if err := file.Chmod(e.Mode()); err != nil {
		return err
	}
	if err := dir.setTime(name, e.ModTime(stamp)); err != nil || !w.Sync {
		return err
	}
	return durable.Sync(file)
}
