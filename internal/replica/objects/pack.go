package objects

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// A pack is a file of blocks, each after a listing that lets the index be rebuilt
// without decompressing anything. Once it has its name it changes only by
// losing blocks at its end.
//
//	number of objects, length of the block, CRC of the block    4 bytes each
//	for each object: ID, offset, size, 1 if a chunk         32, 4, 4 and 1 bytes
//	CRC of all that                                         4 bytes
//	the block
type pack struct {
	path    string
	size    int64
	weight  int64 // of its objects
	written time.Time
	blocks  []*storedBlock
	broken  bool // a listing cannot be read, so the blocks from there on are lost
	removed bool // a collection has deleted it, and its slots are vacant
}

const (
	packSuffix = ".pack"
	headerSize = 12
	memberSize = len(tree.ID{}) + 9
)

// storedBlock is where a block lies. Its objects have consecutive slots.
type storedBlock struct {
	pack         *pack
	offset       int64
	size, crc    uint32
	first, count slot
}

// slots yields the slots of the pack's objects.
func (p *pack) slots() iter.Seq[slot] {
	return func(yield func(slot) bool) {
		for _, block := range p.blocks {
			for i := range block.count {
				if !yield(block.first + i) {
					return
				}
			}
		}
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// ErrDamaged marks stored objects that no longer read back. The next Collect
// forgets them, so that they can be fetched again.
var ErrDamaged = errors.New("stored objects are damaged")

// read returns the block, checked. It uses the buffer if that is large enough.
func (r *storedBlock) read(buffer Block) (Block, error) {
	f, err := os.Open(r.pack.path)
	block := slices.Grow(buffer[:0], int(r.size))[:r.size]
	if err == nil {
		defer f.Close()
		_, err = f.ReadAt(block, r.offset)
	}
	isGone := errors.Is(err, os.ErrNotExist) || errors.Is(err, io.EOF)
	isAltered := err == nil && checksum(block) != r.crc
	if isGone || isAltered {
		return nil, fmt.Errorf("%w in %s", ErrDamaged, r.pack.path)
	}
	return block, err
}

// readListings visits each block of a pack, up to the first that is damaged.
func (p *pack) readListings(visit func(*storedBlock, []member)) error {
	f, err := os.Open(p.path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	p.size = info.Size()
	p.written = info.ModTime()
	for offset := int64(0); offset < p.size; {
		block, members, err := readListing(io.NewSectionReader(f, offset, p.size-offset))
		if errors.Is(err, ErrDamaged) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			p.broken = true
			return nil
		} else if err != nil {
			return err
		}
		block.pack = p
		block.offset += offset
		visit(block, members)
		offset = block.offset + int64(block.size)
	}
	return nil
}

func readListing(from *io.SectionReader) (*storedBlock, []member, error) {
	number := binary.BigEndian.Uint32
	listing := make([]byte, headerSize)
	if _, err := io.ReadFull(from, listing); err != nil {
		return nil, nil, err
	}
	count := min(number(listing), maxBlockObjects)
	listing = append(listing, make([]byte, int(count)*memberSize+crc32.Size)...)
	if _, err := io.ReadFull(from, listing[headerSize:]); err != nil {
		return nil, nil, err
	}
	block := &storedBlock{offset: int64(len(listing)), size: number(listing[4:]), crc: number(listing[8:])}
	end := len(listing) - crc32.Size
	isCutShort := block.offset+int64(block.size) > from.Size()
	if isCutShort || checksum(listing[:end]) != number(listing[end:]) {
		return nil, nil, ErrDamaged
	}
	members := make([]member, count)
	for i := range members {
		m := listing[headerSize+i*memberSize:]
		members[i] = member{
			id:     tree.ID(m),
			extent: extent{offset: number(m[32:]), size: number(m[36:]), isChunk: m[40] == 1},
		}
	}
	return block, members, nil
}

// packWriter makes one pack. Its blocks can be read before it is committed.
type packWriter struct {
	*pack
	file *os.File
}

func newPackWriter(dir string) (*packWriter, error) {
	if err := durable.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	file, err := durable.CreateTemp(dir)
	if err != nil {
		return nil, err
	}
	return &packWriter{pack: &pack{path: file.Name()}, file: file}, nil
}

func (w *packWriter) write(block Block, members []member) (*storedBlock, error) {
	put := binary.BigEndian.AppendUint32
	stored := &storedBlock{pack: w.pack, size: uint32(len(block)), crc: checksum(block)}
	record := make([]byte, 0, headerSize+len(members)*memberSize+crc32.Size)
	record = put(record, uint32(len(members)))
	record = put(record, stored.size)
	record = put(record, stored.crc)
	for _, m := range members {
		var isChunk byte
		if m.isChunk {
			isChunk = 1
		}
		record = append(record, m.id[:]...)
		record = put(record, m.offset)
		record = put(record, m.size)
		record = append(record, isChunk)
	}
	record = put(record, checksum(record))
	stored.offset = w.size + int64(len(record))
	w.size = stored.offset + int64(len(block))
	if err := durable.Write(w.file, record); err != nil {
		return stored, err
	}
	return stored, durable.Write(w.file, block)
}

// commit puts the pack on disk under a number. Its modification time is set to
// written, from which the age of its orphans is measured.
//
//	fsync, rename, fsync directory
func (w *packWriter) commit(number uint64, written time.Time) error {
	dir := filepath.Dir(w.path)
	path := filepath.Join(dir, fmt.Sprintf("%012d%s", number, packSuffix))
	timeErr := os.Chtimes(w.path, written, written)
	syncErr := durable.Sync(w.file)
	closeErr := w.file.Close()
	err := errors.Join(timeErr, syncErr, closeErr)
	if err == nil {
		err = durable.RenameNew(w.path, path)
	}
	if err != nil {
		return err
	}
	w.path = path
	w.written = written
	w.file = nil
	return durable.SyncDir(dir)
}

// discard removes a pack that was not committed.
func (w *packWriter) discard() {
	if w != nil && w.file != nil {
		_ = w.file.Close()
		_ = os.Remove(w.path)
	}
}
