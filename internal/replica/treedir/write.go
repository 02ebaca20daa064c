package treedir

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Writer writes files and symbolic links.
type Writer struct {
	Objects tree.Source
	// Sync puts each file on disk. Without it, the caller syncs the filesystem.
	Sync bool
}

// Write creates a file or a symbolic link under a name that must be free, with
// the entry's mode and time. stamp is as for tree.Entry.ModTime. After an error,
// part of a file may be left.
func (w Writer) Write(ctx context.Context, dir *Dir, name string, e *tree.Entry, stamp int64) error {
	if e.Kind == tree.Symlink {
		if err := unix.Symlinkat(e.Target, dir.fd, name); err != nil {
			return dir.pathError("symlink", name, err)
		}
		return dir.setTime(name, e.ModTime(stamp))
	}
	file, err := dir.openFile(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, e.Mode())
	if err != nil {
		return err
	}
	err = w.writeContent(ctx, file, e.Ref)
	if err == nil {
		err = w.finish(file, dir, name, e, stamp) // The umask may have taken bits away.
	}
	return errors.Join(err, file.Close())
}

func (w Writer) writeContent(ctx context.Context, file *os.File, content tree.Ref) error {
	sparse := sparseWriter{file: file}
	err := tree.ReadFile(w.Objects, content, func(chunk []byte) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return sparse.write(chunk)
	})
	if err != nil {
		return err
	}
	return sparse.finish()
}

// blockSize is the size of the smallest hole on common filesystems.
const blockSize = 4096

var zeros [blockSize]byte

// sparseWriter fills a new file, and leaves a hole for each block of zeros.
type sparseWriter struct {
	file    *os.File
	size    int64 // of what has been written or skipped
	written int64 // where the last write ended
}

func (w *sparseWriter) write(data []byte) error {
	for len(data) > 0 {
		length, isHole := w.nextRun(data)
		if !isHole {
			if err := w.writeRun(data[:length]); err != nil {
				return err
			}
		}
		w.size += int64(length)
		data = data[length:]
	}
	return nil
}

// nextRun returns how many bytes at the start of data are either in blocks of
// zeros, or in blocks that hold something else.
func (w *sparseWriter) nextRun(data []byte) (length int, isHole bool) {
	length = min(len(data), blockSize-int(w.size%blockSize))
	isHole = isZero(data[:length])
	for length < len(data) {
		end := min(len(data), length+blockSize)
		if isZero(data[length:end]) != isHole {
			break
		}
		length = end
	}
	return length, isHole
}

func isZero(block []byte) bool { return bytes.Equal(block, zeros[:len(block)]) }

func (w *sparseWriter) writeRun(data []byte) error {
	if w.written < w.size {
		if _, err := w.file.Seek(w.size, io.SeekStart); err != nil {
			return err
		}
	}
	w.written = w.size + int64(len(data))
	return durable.Write(w.file, data)
}

// finish gives a file that ends in a hole its full size.
func (w *sparseWriter) finish() error {
	if w.written == w.size {
		return nil
	}
	return w.file.Truncate(w.size)
}

// Finish gives a directory its entry's mode and, if that was kept, its time. Call
// it after the last change to the directory's names, which would set the time anew.
func (d *Dir) Finish(e *tree.Entry) error {
	if err := unix.Fchmod(d.fd, uint32(e.Mode())); err != nil {
		return d.pathError("chmod", ".", err)
	}
	if !e.Attributes.Kept {
		return nil
	}
	return d.setTime(".", e.ModTime(0))
}

func (d *Dir) setTime(name string, modified time.Time) error {
	when, err := unix.TimeToTimespec(modified)
	if err == nil {
		err = unix.UtimesNanoAt(d.fd, name, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW)
	}
	return d.pathError("set the time of", name, err)
}
