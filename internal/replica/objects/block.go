package objects

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// A Block is some objects compressed together: a zstd frame of each one's length
// and bytes. Blocks are stored as they travel, so a hub compresses nothing again.
type Block []byte

const (
	blockSize       = 1 << 20 // before compression; a block ends with the object that reaches it
	maxBlockSize    = 2 << 20
	maxBlockObjects = 8192
)

// Sizes returns how many bytes the blocks take, and how many their objects have.
func Sizes(blocks []Block) (stored, raw int64) {
	for _, block := range blocks {
		stored += int64(len(block))
		var header zstd.Header
		if header.Decode(block) == nil && header.HasFCS {
			raw += int64(min(header.FrameContentSize, maxBlockSize))
		} else {
			raw += int64(len(block))
		}
	}
	return stored, raw
}

// ErrMalformed marks a block that cannot be read.
var ErrMalformed = errors.New("a run of objects is malformed")

// ReadBlock reads a block whose size has been announced.
func ReadBlock(from io.Reader, size uint32) (Block, error) {
	if size > maxBlockSize {
		return nil, fmt.Errorf("%w: it has %d bytes, and may have %d", ErrMalformed, size, maxBlockSize)
	}
	block := make(Block, size)
	_, err := io.ReadFull(from, block)
	return block, err
}

// Neither constructor can fail with these options.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil,
			zstd.WithWindowSize(maxBlockSize),
			zstd.WithEncoderCRC(false),
			zstd.WithLowerEncoderMem(true),
			zstd.WithEncoderConcurrency(compressors),
		)
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxBlockSize))
		return d
	})
)

// compressors is how many blocks can be compressed at once.
const compressors = 4

// Batch is uncompressed objects, on their way into or out of a block.
type Batch struct {
	raw     []byte
	members []member
}

// batches holds batches with room for a full block, since growing to that size would
// copy it several times over.
var batches = sync.Pool{New: func() any { return &Batch{raw: make([]byte, 0, blockSize+tree.MaxObjectSize)} }}

func (b *Batch) recycle() {
	b.Reset()
	batches.Put(b)
}

// member places an object in the raw bytes of its block.
type member struct {
	id tree.ID
	extent
}

func newMember(id tree.ID, object []byte, offset int) member {
	return member{
		id:     id,
		extent: extent{offset: uint32(offset), size: uint32(len(object)), isChunk: tree.IsChunk(object)},
	}
}

type extent struct {
	offset, size uint32
	isChunk      bool
}

func (e extent) in(raw []byte) []byte { return raw[e.offset : e.offset+e.size : e.offset+e.size] }

// Add copies an object in.
func (b *Batch) Add(id tree.ID, object []byte) {
	b.raw = binary.AppendUvarint(b.raw, uint64(len(object)))
	b.members = append(b.members, newMember(id, object, len(b.raw)))
	b.raw = append(b.raw, object...)
}

// Len returns the number of objects.
func (b *Batch) Len() int { return len(b.members) }

// Full reports whether the batch is enough for a block.
func (b *Batch) Full() bool { return len(b.raw) >= blockSize || len(b.members) == maxBlockObjects }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.raw = b.raw[:0]
	b.members = b.members[:0]
}

// IDs returns the names of the objects.
func (b *Batch) IDs() []tree.ID {
	ids := make([]tree.ID, len(b.members))
	for i := range b.members {
		ids[i] = b.members[i].id
	}
	return ids
}

// Filter drops the objects for whose position keep returns false. It reports
// whether it dropped any.
func (b *Batch) Filter(keep func(i int) bool) (dropped bool) {
	raw := b.raw
	members := b.members
	b.Reset()
	for i, m := range members {
		if keep(i) {
			b.Add(m.id, m.in(raw)) // This is safe in place, since objects only move towards the start.
		}
	}
	return len(b.members) < len(members)
}

// Compress returns the batch as a block.
func (b *Batch) Compress() Block { return encoder().EncodeAll(b.raw, make([]byte, 0, len(b.raw)/3)) }

// open fills the batch from a block, which it checks as untrusted input.
func (b *Batch) open(block Block) (err error) {
	b.Reset()
	if b.raw, err = decoder().DecodeAll(block, b.raw); err != nil {
		return fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if len(block) > len(b.raw)+len(b.raw)/1024+32 {
		return fmt.Errorf("%w: it is padded", ErrMalformed)
	}
	for offset := 0; offset < len(b.raw); {
		size, width := binary.Uvarint(b.raw[offset:])
		offset += width
		isValidSize := width == lengthWidth(size) && size > 0 && size <= tree.MaxObjectSize
		if !isValidSize || int(size) > len(b.raw)-offset || len(b.members) == maxBlockObjects {
			return fmt.Errorf("%w: an object has a wrong length, or there are too many", ErrMalformed)
		}
		object := b.raw[offset : offset+int(size)]
		b.members = append(b.members, newMember(tree.Sum(object), object, offset))
		offset += len(object)
	}
	return nil
}

func lengthWidth(size uint64) int {
	var room [binary.MaxVarintLen64]byte
	return binary.PutUvarint(room[:], size)
}
