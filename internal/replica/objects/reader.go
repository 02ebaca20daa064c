package objects

import (
	"context"
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

const maxCached = 16 << 20

// Reader reads objects for one goroutine, and remembers the runs that it has
// decompressed: neighbours in a tree are mostly neighbours in a run.
type Reader struct {
	store         *Store
	recent, older map[*storedRun][]byte
	recentSize    int
}

// Reader returns a new Reader.
func (s *Store) Reader() *Reader { return &Reader{store: s, recent: map[*storedRun][]byte{}} }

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
	return r.extract(r.store.index.runs[o.run], o.extent, func(decompress func()) {
		r.store.mu.Unlock()
		defer r.store.mu.Lock()
		decompress()
	})
}

// ChunkSize makes a Reader a tree.Inventory.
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
	return r.extract(r.store.index.runs[o.run], o.extent, func(decompress func()) { decompress() })
}

// extract has aside run the slow part, which needs no lock.
func (r *Reader) extract(stored *storedRun, e extent, aside func(decompress func())) ([]byte, error) {
	raw, ok := r.recent[stored]
	if ok {
		return e.in(raw), nil
	}
	if raw, ok = r.older[stored]; !ok {
		run, err := r.store.read(stored)
		if err != nil {
			return nil, err
		}
		if aside(func() { raw, err = decoder().DecodeAll(run, nil) }); err != nil {
			return nil, fmt.Errorf("%s: %w", stored.pack.path, err)
		}
	}
	if r.recentSize += len(raw); r.recentSize > maxCached/2 {
		r.recent, r.older, r.recentSize = map[*storedRun][]byte{}, r.recent, len(raw)
	}
	r.recent[stored] = raw
	return e.in(raw), nil
}

// read returns a run, and notes its pack if it is damaged.
func (s *Store) read(stored *storedRun) (Block, error) {
	run, err := stored.read()
	if errors.Is(err, ErrDamaged) {
		s.damaged[stored.pack.path] = true
	}
	return run, err
}

// Damaged reports whether a read has met damage that Collect has yet to clear.
func (s *Store) Damaged() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.damaged) > 0
}

// Scrub reads every run, so that Damaged knows of all damage.
func (s *Store) Scrub(ctx context.Context) error {
	for i, more := 0, true; more && ctx.Err() == nil; i++ {
		s.mu.Lock()
		err := s.load()
		if more = err == nil && i < len(s.index.runs); more {
			_, err = s.read(s.index.runs[i])
		}
		s.mu.Unlock()
		if err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	return ctx.Err()
}
