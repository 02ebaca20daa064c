package fileio

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// SkippingHoles returns a reader of the first size bytes of a file that has just
// been opened. It fills in the zeros of holes itself, since reading those from the
// system is slow and floods its cache.
func SkippingHoles(file *os.File, size int64) io.Reader {
	const worthwhile = 16 << 20
	if size < worthwhile {
		return io.LimitReader(file, size)
	}
	return io.LimitReader(&sparseReader{file: file}, size)
}

// sparseReader reads a file as a series of extents, each a hole (which may be empty)
// followed by data.
type sparseReader struct {
	file    *os.File
	offset  int64
	holeEnd int64
	dataEnd int64
}

func (r *sparseReader) Read(p []byte) (n int, err error) {
	if r.offset >= r.dataEnd {
		r.findData()
	}
	if r.offset < r.holeEnd {
		n = int(min(int64(len(p)), r.holeEnd-r.offset))
		clear(p[:n])
	} else {
		if r.offset < r.dataEnd {
			p = p[:min(int64(len(p)), r.dataEnd-r.offset)]
		}
		n, err = r.file.ReadAt(p, r.offset)
	}
	r.offset += int64(n)
	return n, err
}

// findData looks up the next extent. If the system cannot tell, it leaves the ends behind
// the offset, and Read reads as usual.
func (r *sparseReader) findData() {
	start, err := r.file.Seek(r.offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		r.findEnd()
		return
	}
	if err != nil {
		return
	}
	r.holeEnd = start
	r.dataEnd, _ = r.file.Seek(start, unix.SEEK_HOLE)
}

// findEnd handles a hole that seems to go on to the end of the file.
func (r *sparseReader) findEnd() {
	end, err := r.file.Seek(0, io.SeekEnd)
	if err != nil {
		return
	}
	// Data may have been appended before the end was looked up.
	if _, err := r.file.Seek(r.offset, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
		r.holeEnd = end
		r.dataEnd = end
	}
}
