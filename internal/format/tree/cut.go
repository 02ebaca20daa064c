package tree

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"sync"
)

// Put takes each object of a tree that is being made. It must copy the bytes
// if it keeps them.
type Put func(id ID, object []byte) error

// A chunk ends where a rolling hash of its last 64 bytes has 15 leading zeros,
// which gives about 48 KiB.
const (
	minChunk      = 16 << 10
	maxChunk      = 128 << 10
	boundaryBelow = 1 << (64 - 15)
)

// gear is the table of the Gear rolling hash.
var gear = func() (table [256]uint64) {
	for i := range table {
		sum := sha256.Sum256([]byte{byte(i)})
		table[i] = binary.BigEndian.Uint64(sum[:])
	}
	return table
}()

// zeroChunk is the object that the holes of a sparse file are cut into.
var (
	zeroChunk   = append([]byte{tagChunk}, make([]byte, maxChunk)...)
	zeroChunkID = sync.OnceValue(func() ID { return sha256.Sum256(zeroChunk) })
)

func chunkLength(data []byte) int {
	data = data[:min(len(data), maxChunk)]
	if bytes.Equal(data, zeroChunk[1:]) {
		return maxChunk // The hash finds no boundary in zeros.
	}
	var hash uint64
	for i := minChunk; i < len(data); i++ {
		hash = hash<<1 + gear[data[i]]
		if hash < boundaryBelow {
			return i + 1
		}
	}
	return len(data)
}

// Cutter turns files into objects, in constant memory. Its zero value is ready.
type Cutter struct{ buffer []byte }

// Cut reads a file to its end and returns the Ref of its content.
func (c *Cutter) Cut(file io.Reader, put Put) (Ref, error) {
	if c.buffer == nil {
		c.buffer = make([]byte, 1+8*maxChunk)
	}
	chunks := index{put: put}
	// The byte before the unread data is always free to hold a chunk's tag.
	start, end := 1, 1
	more := true // the file has not been read to its end
	for more || start < end {
		if more && end-start < maxChunk {
			end = 1 + copy(c.buffer[1:], c.buffer[start:end])
			start = 1
			n, err := io.ReadFull(file, c.buffer[end:])
			end += n
			if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
				more = false
			} else if err != nil {
				return Ref{}, err
			}
		}
		length := chunkLength(c.buffer[start:end])
		if length == 0 && len(chunks.levels) > 0 {
			break // only an empty file has an empty chunk
		}
		object := c.buffer[start-1 : start+length]
		object[0] = tagChunk
		if err := chunks.store(Ref{Totals: Totals{Bytes: int64(length)}}, object); err != nil {
			return Ref{}, err
		}
		start += length
	}
	return chunks.finish()
}

// index builds the pages that join the parts of one file or directory under a
// single Ref.
type index struct {
	put    Put
	levels [][]Ref // by height, the refs that are in no page yet
}

// store puts an object and adds its Ref, which needs no ID yet.
func (x *index) store(r Ref, object []byte) error {
	r.ID = Sum(object)
	if err := x.put(r.ID, object); err != nil {
		return err
	}
	return x.add(r)
}

// add adds the Ref of an object that is stored.
func (x *index) add(r Ref) error {
	for int(r.Height) >= len(x.levels) {
		x.levels = append(x.levels, nil)
	}
	x.levels[r.Height] = append(x.levels[r.Height], r)
	if endsPage(len(x.levels[r.Height]), r.ID[:]) {
		return x.flush(r.Height)
	}
	return nil
}

// isEmptyBelow reports whether all refs of less than a height are in pages.
func (x *index) isEmptyBelow(height uint8) bool {
	lower := x.levels[:min(int(height), len(x.levels))]
	return !slices.ContainsFunc(lower, func(refs []Ref) bool { return len(refs) > 0 })
}

// endsPage reports whether a page of count items ends after the item last. That
// depends on the content, so that an insertion changes few pages.
func endsPage(count int, last []byte) bool {
	if count == maxPage {
		return true
	}
	return count >= minPage && crc32.ChecksumIEEE(last)%meanPage == 0
}

func (x *index) flush(height uint8) error {
	parts := x.levels[height]
	if len(parts) == 0 {
		return nil
	}
	r := Ref{Dir: parts[0].Dir, Height: height + 1}
	page := []byte{indexTag(r.Dir)}
	for _, part := range parts {
		page = appendRef(page, part)
		r.include(part.Totals, part.Features)
	}
	x.levels[height] = parts[:0]
	return x.store(r, page)
}

func (x *index) finish() (Ref, error) {
	for height := uint8(0); ; height++ {
		if int(height) == len(x.levels)-1 && len(x.levels[height]) == 1 {
			return x.levels[height][0], nil
		}
		if err := x.flush(height); err != nil {
			return Ref{}, err
		}
	}
}
