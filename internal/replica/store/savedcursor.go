package store

import (
	"context"
	"slices"
	"sync"
)

// SavedCursor is a Cursor that is kept in the store. Moving it costs no commit,
// since only Flush saves it. After a crash its owner therefore repeats some work,
// which must be harmless. It is safe for concurrent use.
type SavedCursor struct {
	store *Store
	key   string

	mu      sync.Mutex
	current Cursor

	flushing sync.Mutex // guards saved
	saved    Cursor
}

// OpenCursor loads the cursor saved under key. It starts again from zero if
// the filter now selects an area that the cursor has skipped.
func (s *Store) OpenCursor(key string, filter Filter) (*SavedCursor, error) {
	saved, err := Read(s, func(tx *Tx) Cursor { return Load[Cursor](tx, key) })
	sc := &SavedCursor{store: s, key: key, saved: saved}
	if !slices.ContainsFunc(saved.Skipped, filter) {
		sc.current = saved
	}
	return sc, err
}

// Cursor returns the current position.
func (sc *SavedCursor) Cursor() Cursor {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	return sc.current
}

// Move sets the position. The work for all entries before it must be on disk.
func (sc *SavedCursor) Move(c Cursor) {
	sc.mu.Lock()
	defer sc.mu.Unlock()
	sc.current = c
}

// Flush saves the position if it has moved.
func (sc *SavedCursor) Flush() error {
	sc.flushing.Lock()
	defer sc.flushing.Unlock()
	c := sc.Cursor()
	if c.equal(sc.saved) {
		return nil
	}
	err := sc.store.Update(func(tx *Tx) error {
		Save(tx, sc.key, c)
		return nil
	})
	if err == nil {
		sc.saved = c
	}
	return err
}

// CatchUp repeats step until it makes no progress, or has moved the cursor past
// the present head. Without the second limit a steady load could keep it going
// for ever.
func (sc *SavedCursor) CatchUp(ctx context.Context, step func() (progress bool, err error)) error {
	head, err := sc.store.Head()
	if err != nil {
		return err
	}
	for sc.Cursor().Seq <= head {
		progress, err := step()
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if !progress {
			break
		}
	}
	return nil
}
