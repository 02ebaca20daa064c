package objects

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

const maxCached = 16 << 20

// Reader reads objects, and remembers the blocks that it has decompressed: neighbours
// in a tree are mostly neighbours in a block. It is safe for concurrent use.
type Reader struct {
	store *Store

	// These are guarded by the store's lock.
	recent, older map[*storedBlock][]byte // two generations of the cache
	recentSize    int
}

// Reader returns a new Reader.
func (s *Store) Reader() *Reader { return &Reader{store: s, recent: map[*storedBlock][]byte{}} }

func (s *Store) find(id tree.ID) (slot, error) {
	if err := s.load(); err != nil {
		return 0, err
	}
	at, held := s.index.slots[id]
	if !held {
		return 0, tree.ErrMissing
	}
	return at, nil
}

// Get returns an object, or tree.ErrMissing.
func (r *Reader) Get(id tree.ID) ([]byte, error) {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	at, err := r.store.find(id)
	if err != nil {
		return nil, err
	}
	o := r.store.index.objects[at]
	return r.extract(r.store.index.blocks[o.block], o.extent, func(decompress func()) {
		r.store.mu.Unlock()
		defer r.store.mu.Lock()
		decompress()
	})
}

// ChunkSize returns how many of a file's bytes an object holds, or -1 for a page.
// It makes a Reader a tree.Inventory.
func (r *Reader) ChunkSize(id tree.ID) (int64, error) {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	at, err := r.store.find(id)
	if err != nil {
		return 0, err
	}
	return r.store.index.objects[at].chunkSize(), nil
}

// locked is a Reader for those who hold the store's lock.
type locked struct{ *Reader }

func (l locked) Get(id tree.ID) ([]byte, error) {
	at, err := l.store.find(id)
	if err != nil {
		return nil, err
	}
	return l.object(at)
}

func (r *Reader) object(at slot) ([]byte, error) {
	o := r.store.index.objects[at]
	return r.extract(r.store.index.blocks[o.block], o.extent, func(decompress func()) { decompress() })
}

// extract returns an object of a stored block. It calls around with the slow
// step, which needs no lock, so that the caller can release the lock meanwhile.
func (r *Reader) extract(stored *storedBlock, e extent, around func(decompress func())) ([]byte, error) {
	r.store.reads++
	if raw, ok := r.recent[stored]; ok {
		return e.in(raw), nil
	}
	raw, ok := r.older[stored]
	if !ok {
		buffer := blockBuffers.Get().(*Block)
		defer blockBuffers.Put(buffer)
		block, err := r.store.readInto(buffer, stored)
		if err != nil {
			return nil, err
		}
		around(func() { raw, err = decoder().DecodeAll(block, nil) })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", stored.pack.path, err)
		}
	}
	r.recentSize += len(raw)
	if r.recentSize > maxCached/2 {
		r.older = r.recent
		r.recent = map[*storedBlock][]byte{}
		r.recentSize = len(raw)
	}
	r.recent[stored] = raw
	return e.in(raw), nil
}

// blockBuffers holds room for blocks that are needed only for a moment. Fresh memory
// for each would cost more than reading it.
var blockBuffers = sync.Pool{New: func() any { return new(Block) }}

// read returns a block, and notes its pack if it is damaged.
func (s *Store) read(stored *storedBlock) (Block, error) { return s.readInto(new(Block), stored) }

// readInto is read with a buffer, which it enlarges if need be.
func (s *Store) readInto(buffer *Block, stored *storedBlock) (Block, error) {
	block, err := stored.read(*buffer)
	if errors.Is(err, ErrDamaged) {
		s.damaged[stored.pack.path] = true
	}
	*buffer = block
	return block, err
}

// Reads returns how many times an object has been read, as a measure of work.
func (s *Store) Reads() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reads
}

// Damaged reports whether a read has met damage that Collect has yet to clear.
func (s *Store) Damaged() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.damaged) > 0
}

// Scrub reads every block, so that Damaged knows of all damage.
func (s *Store) Scrub(ctx context.Context) error {
	var buffer Block
	for i := 0; ctx.Err() == nil; i++ {
		found, err := s.scrubBlock(i, &buffer)
		if err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
		if !found {
			break
		}
	}
	return ctx.Err()
}

// scrubBlock reads the block at position i of the index, if there is one.
func (s *Store) scrubBlock(i int, buffer *Block) (found bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return false, err
	}
	if i >= len(s.index.blocks) {
		return false, nil
	}
	if block := s.index.blocks[i]; !block.pack.removed {
		_, err = s.readInto(buffer, block)
	}
	return true, err
}
