// Package fileio reads and names files that come from outside the program. It
// reads them cheaply enough to scan millions, copes with pipes and devices in a
// file's place, and decodes text in the encodings that editors save.
package fileio

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// ErrNotRegular is the error for a directory, a pipe or a device.
var ErrNotRegular = errors.New("not a regular file")

// Info is what a stat says of a file.
type Info struct {
	Stamp Stamp
	Mode  fs.FileMode
}

// Stamp changes whenever a file does, even if its modification time is put back.
type Stamp struct {
	Inode   uint64
	Size    int64
	Changed int64 // ctime, in Unix nanoseconds
}

func infoOf(stat *unix.Stat_t) Info {
	return Info{
		Stamp: Stamp{Inode: stat.Ino, Size: stat.Size, Changed: stat.Ctim.Nano()},
		Mode:  fs.FileMode(stat.Mode).Perm(),
	}
}

// Stat returns the stamp of a file.
func Stat(path string) (Stamp, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return Stamp{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return infoOf(&stat).Stamp, nil
}

// Read returns a file's content, cut one byte past limit. It makes half the
// system calls of os.ReadFile, and does not block on a pipe.
func Read(path string, limit int64) ([]byte, Info, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, Info{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer func() { _ = unix.Close(fd) }()
	var stat unix.Stat_t
	err = unix.Fstat(fd, &stat)
	if err == nil && stat.Mode&unix.S_IFMT != unix.S_IFREG {
		err = ErrNotRegular
	}
	var content []byte
	if err == nil {
		content, err = readFull(fd, make([]byte, min(stat.Size, limit+1)))
	}
	if err != nil {
		return nil, infoOf(&stat), &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return content, infoOf(&stat), nil
}

func readFull(fd int, buffer []byte) ([]byte, error) {
	filled := 0
	for filled < len(buffer) {
		n, err := unix.Read(fd, buffer[filled:])
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return nil, err
		case n == 0:
			return buffer[:filled], nil
		default:
			filled += n
		}
	}
	return buffer, nil
}
