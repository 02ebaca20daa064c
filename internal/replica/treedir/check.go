package treedir

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Checker compares what is on disk with the entries of a tree. One goroutine at a
// time may use it.
type Checker struct {
	Objects tree.Source
	// Deep compares the content of files as well as their size, mode and time.
	Deep bool

	comparer tree.Comparer
}

// Check returns how what has a name in dir differs from an entry, or "". stamp is
// as for tree.Entry.ModTime. Of a directory it checks only the mode, and of a
// symbolic link the target and the time.
func (c *Checker) Check(dir *Dir, name string, e *tree.Entry, stamp int64) (findings.Fault, error) {
	var stat unix.Stat_t
	err := unix.Fstatat(dir.fd, name, &stat, unix.AT_SYMLINK_NOFOLLOW)
	if errors.Is(err, fs.ErrNotExist) {
		return findings.Missing, nil
	}
	if err != nil {
		return "", dir.pathError("stat", name, err)
	}
	fileType := stat.Mode & unix.S_IFMT
	sameMode := fs.FileMode(stat.Mode).Perm() == e.Mode()
	// Whole seconds are compared, since some filesystems keep no more.
	seconds, _ := stat.Mtim.Unix()
	sameTime := seconds == e.ModTime(stamp).Unix()
	same := false
	switch {
	case e.Kind == tree.Directory:
		same = fileType == unix.S_IFDIR && sameMode
	case e.Kind == tree.Symlink && fileType == unix.S_IFLNK && sameTime:
		same, err = dir.HasTarget(name, e.Target)
	case e.IsFile() && fileType == unix.S_IFREG:
		same = sameMode && sameTime && stat.Size == e.Ref.Bytes
		if same && c.Deep {
			same, err = c.HasContent(dir, name, e.Ref)
		}
	}
	if !same {
		return findings.Altered, err
	}
	return "", nil
}

// HasContent reports whether a regular file starts with some content.
func (c *Checker) HasContent(dir *Dir, name string, content tree.Ref) (bool, error) {
	// O_NONBLOCK keeps a pipe that has taken the file's place from blocking the open.
	file, err := dir.openFile(name, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return false, err
	}
	defer file.Close()
	return c.comparer.Equal(c.Objects, content, fileio.SkippingHoles(file, content.Bytes))
}

// HasTarget reports whether a symbolic link has some target.
func (d *Dir) HasTarget(name, target string) (bool, error) {
	buffer := make([]byte, len(target)+1)
	length, err := unix.Readlinkat(d.fd, name, buffer)
	if err != nil {
		return false, d.pathError("readlink", name, err)
	}
	return string(buffer[:length]) == target, nil
}
