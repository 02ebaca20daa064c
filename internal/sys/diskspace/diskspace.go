// Package diskspace measures the room on a filesystem, and keeps a little of it
// in reserve.
package diskspace

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

// Space describes one filesystem. The sizes are in bytes.
type Space struct {
	Device uint64 // the same for all paths on the filesystem
	Total  int64
	Free   int64 // what an ordinary user may still write
}

// unlimited stands for a filesystem that does not say how large it is. There a
// write is simply tried.
var unlimited = Space{Total: math.MaxInt64 / 4, Free: math.MaxInt64 / 4}

// Of measures the filesystem that holds path, or that would hold it if it existed.
func Of(path string) Space {
	if measure := interceptor.Load(); measure != nil {
		if space, ok := (*measure)(path); ok {
			return space
		}
	}
	var filesystem unix.Statfs_t
	var file unix.Stat_t
	err := errors.Join(unix.Statfs(path, &filesystem), unix.Stat(path, &file))
	if parent := filepath.Dir(path); errors.Is(err, fs.ErrNotExist) && parent != path {
		return Of(parent)
	}
	if err != nil || filesystem.Blocks == 0 {
		return unlimited
	}
	return Space{
		Device: widen(file.Dev),
		Total:  int64(widen(filesystem.Blocks) * widen(filesystem.Bsize)),
		Free:   int64(widen(max(filesystem.Bavail, 0)) * widen(filesystem.Bsize)),
	}
}

// widen converts a field whose type differs from one system to another.
func widen[T int32 | uint32 | int64 | uint64](n T) uint64 { return uint64(n) }

// An Interceptor measures the filesystem of a path in place of the system, unless
// it returns false. Tests use one to model a small disk.
type Interceptor func(path string) (Space, bool)

var interceptor atomic.Pointer[Interceptor]

// Intercept routes every measurement in the process through i until restore is called.
func Intercept(i Interceptor) (restore func()) {
	previous := interceptor.Swap(&i)
	return func() { interceptor.Store(previous) }
}

// IsFull reports whether an error means that a disk or a quota has no room left.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// ShortageError says that something does not fit on a filesystem.
type ShortageError struct {
	Path         string
	Needed, Free int64
}

func (e *ShortageError) Error() string {
	return fmt.Sprintf("no space left on the disk of %s: it needs %s free and has %s",
		e.Path, humanize.Bytes(uint64(e.Needed)), humanize.Bytes(uint64(e.Free)))
}

// Unwrap makes IsFull true of a shortage.
func (e *ShortageError) Unwrap() error { return syscall.ENOSPC }
