package store

import (
	"context"
	"slices"
	"sync"
)

// SavedCursor is a Cursor that is kept in the store. Moving it costs no commit:
// it is saved by Flush, and what a crash makes its owner do again is harmless.
// It is safe for concurrent use.
type SavedCursor struct {
	store *Store
	key   string

	mu             sync.Mutex
	current, saved Cursor
	flushing       sync.Mutex
}

// OpenCursor loads the cursor saved under key. It starts again from zero if
// the filter now takes an area that the cursor has passed over.
func (s *Store) OpenCursor(key string, takes Filter) (*SavedCursor, error) {
	saved, err := Read(s, func(tx *Tx) Cursor { return Load[Cursor](tx, key) })
	b := &SavedCursor{store: s, key: key, saved: saved}
	if !slices.ContainsFunc(saved.Skipped, takes) {
		b.current = saved
	}
	return b, err
}

// Cursor returns the current place.
func (b *SavedCursor) Cursor() Cursor {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.current
}

// Move sets the place. All that lies before it must be on disk elsewhere.
func (b *SavedCursor) Move(c Cursor) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.current = c
}

// Flush saves the place if it has moved.
func (b *SavedCursor) Flush() error {
	b.flushing.Lock()
	defer b.flushing.Unlock()
	c := b.Cursor()
	if c.Seq == b.saved.Seq && c.Urgent == b.saved.Urgent && c.Express == b.saved.Express && slices.Equal(c.Skipped, b.saved.Skipped) {
		return nil
	}
	err := b.store.Update(func(tx *Tx) error {
		Save(tx, b.key, c)
		return nil
	})
	if err == nil {
		b.saved = c
	}
	return err
}

// CatchUp repeats step until it gets nowhere, or has moved the cursor beyond
// what the log holds now: under a steady load the first might never happen.
func (b *SavedCursor) CatchUp(ctx context.Context, step func() (progress bool, err error)) error {
	head, err := Read(b.store, (*Tx).Head)
	for progress := true; err == nil && progress && b.Cursor().Seq <= head; {
		if progress, err = step(); err == nil {
			err = ctx.Err()
		}
	}
	return err
}
