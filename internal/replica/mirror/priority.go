package mirror

import (
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A large batch can spend seconds in its sync of the filesystem. Priority writes
// keep an urgent change, such as a withdrawal, from waiting that long: it is
// written while the batch is still in progress. They only save time; with
// tuning.priorityWrites off, the change is written after the batch.

// writeWithPriority writes a large batch, and meanwhile any priority entries
// that reach the log. It moves the batch's cursor past the entries it wrote.
func (m *Mirror) writeWithPriority(large *batch) error {
	if err := m.writer.compare(large.files, logOrder); err != nil {
		return err
	}
	return m.writer.repairWith(large.files, func(files []*file) error {
		return m.applyWithPriority(files, &large.cursor)
	})
}

// applyWithPriority applies files in the background, and until that ends it
// writes priority entries each time that the store changes.
func (m *Mirror) applyWithPriority(files []*file, cursor *store.Cursor) error {
	var background sync.WaitGroup
	defer background.Wait()
	done := make(chan error, 1)
	background.Go(func() { done <- m.writer.apply(files) })
	for {
		changed := m.store.Changed()
		if !m.writePriority(cursor, files) {
			changed = nil // From here on, only wait for the batch.
		}
		select {
		case <-changed:
		case err := <-done:
			return err
		}
	}
}

// writePriority writes the priority entries beyond the cursor and moves the
// cursor past them. It returns false if they have to wait for the files in
// progress. A failed write also returns false; the normal pass retries it and
// reports the error.
func (m *Mirror) writePriority(cursor *store.Cursor, inProgress []*file) (written bool) {
	var generation store.Generation
	priority, err := store.Read(m.store, func(tx *store.Tx) batch {
		generation = tx.Generation()
		return m.readBatch(tx, tx.Priority.Follow, *cursor)
	})
	if err != nil || generation != m.safeMode.generation || conflicts(priority.files, inProgress) {
		return false
	}
	if len(priority.files) > 0 {
		current, err := m.backend.locate(m.location)
		if err != nil || current != m.location {
			return false
		}
		m.safeMode.writeMarker(priority.head)
		if err := m.writer.write(priority.files); err != nil {
			return false
		}
	}
	*cursor = priority.cursor
	return true
}

// conflicts reports whether any of files replaces or depends on a file in progress.
func conflicts(files, inProgress []*file) bool {
	if len(files) == 0 {
		return false
	}
	names := map[change.Name]bool{}
	for _, f := range files {
		names[f.Name] = true
		name, exists := prerequisiteOf(f.Name)
		for exists {
			names[name] = true
			name, exists = prerequisiteOf(name)
		}
	}
	return slices.ContainsFunc(inProgress, func(f *file) bool { return names[f.Name] })
}
