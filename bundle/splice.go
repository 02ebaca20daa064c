package bundle

import (
	"bytes"
	"errors"
	"hash/crc32"
	"time"

	"github.com/klauspost/compress/zip"
)

// A Part is a stretch of a packet that has been deflated on its own, so that
// many bundles can hold it for the price of one.
type Part struct{ plain, deflated []byte }

// NewPart deflates plain, and keeps it: it must not change afterwards.
func NewPart(plain []byte) (Part, error) {
	deflated := bytes.NewBuffer(make([]byte, 0, len(plain)/3))
	d, err := deflaters.take(deflated)
	if err != nil {
		return Part{}, err
	}
	defer deflaters.Put(d)
	_, err = d.Write(plain)
	err = errors.Join(err, d.Flush()) // which ends on a byte, and leaves the stream open
	return Part{plain, deflated.Bytes()}, err
}

// Len returns the size of the part before compression.
func (p Part) Len() int { return len(p.plain) }

// Splice adds the packet that the parts make up. It is deflated, whatever the
// Writer's method.
func (w *Writer) Splice(name string, modified time.Time, parts ...Part) error {
	lastBlock := []byte{3, 0} // an empty one: RFC 1951, 3.2.6
	file := &zip.FileHeader{
		Name:             name,
		Method:           zip.Deflate,
		ReaderVersion:    20,
		CompressedSize64: uint64(len(lastBlock)),
	}
	file.SetModTime(modified) //nolint:staticcheck // CreateRaw takes the time from nowhere else
	for _, part := range parts {
		file.CRC32 = crc32.Update(file.CRC32, crc32.IEEETable, part.plain)
		file.UncompressedSize64 += uint64(len(part.plain))
		file.CompressedSize64 += uint64(len(part.deflated))
	}
	entry, err := w.archive.CreateRaw(file)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if _, err := entry.Write(part.deflated); err != nil {
			return err
		}
	}
	_, err = entry.Write(lastBlock)
	return err
}
