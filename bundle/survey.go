package bundle

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Unpackers cannot be trusted to notice that an archive is cut short: some
// unpack what there is and report success. But each of their formats is a chain
// of headers that give the size of what follows, so the chain can be followed to
// its end mark without decoding anything.

// maxReadsPerEntry bounds the work on headers that belong to no entry.
const maxReadsPerEntry = 16

var errBrokenChain = errors.New("no header where one should be")

// survey checks that an archive is whole and declares nothing past the limits.
// It returns how many of its entries hold anything.
func survey(file *io.SectionReader, format Format, opts Options) (packets int, err error) {
	c := &chain{file: file, spent: budget{limits: opts}}
	follow := map[Format]func() error{
		ARC: c.followARC,
		ARJ: c.followARJ,
		LHA: c.followLHA,
		RAR: c.followRAR,
	}
	// A program that copies a file may allocate it first, so a missing header in the
	// middle also means that the file is incomplete.
	if err = follow[format](); errors.Is(err, errBrokenChain) {
		err = fmt.Errorf("the %s bundle breaks off at byte offset %d, before its end mark: %w",
			format, min(c.at, file.Size()), io.ErrUnexpectedEOF)
	}
	return c.packets, err
}

// A chain is a position in an archive's sequence of headers.
type chain struct {
	file    *io.SectionReader
	at      int64
	spent   budget
	reads   int
	packets int
}

// fields are bytes of a header. All these formats are little-endian.
type fields []byte

func (f fields) uint16(at int) uint64 { return uint64(binary.LittleEndian.Uint16(f[at:])) }
func (f fields) uint32(at int) uint64 { return uint64(binary.LittleEndian.Uint32(f[at:])) }

// left returns how many bytes lie ahead.
func (c *chain) left() int64 { return max(0, c.file.Size()-c.at) }

// peek returns the next n bytes.
func (c *chain) peek(n int64) (fields, error) {
	c.reads++
	if c.reads/maxReadsPerEntry > c.spent.limits.MaxEntries {
		return nil, overLimit("the bundle", int64(c.spent.limits.MaxEntries), "entries")
	}
	ahead := make(fields, n)
	read, err := c.file.ReadAt(ahead, c.at)
	switch {
	case read == len(ahead):
		return ahead, nil
	case errors.Is(err, io.EOF):
		return nil, errBrokenChain
	}
	return nil, err
}

// skip moves on by each size, but never more than one byte past the end.
func (c *chain) skip(sizes ...uint64) {
	for _, size := range sizes {
		step := min(size, uint64(c.left())+1)
		c.at = min(c.at+int64(step), c.file.Size()+1)
	}
}

// count notes an entry that unpacks to size bytes.
func (c *chain) count(size uint64) error {
	if size > 0 {
		c.packets++
	}
	if err := c.spent.addEntry(); err != nil {
		return err
	}
	return c.spent.addBytes(size)
}
