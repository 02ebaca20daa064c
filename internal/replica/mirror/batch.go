package mirror

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// maxBatchBytes bounds the content that one batch holds in memory.
const maxBatchBytes = 16 << 20

// A batch holds the files that a range of the log affects.
type batch struct {
	files  []*file
	cursor store.Cursor // where the cursor moves once the files are written
	head   uint64       // the head of the log when the batch was read
}

// A followFunc walks the log from a cursor. It is either Tx.Cursors.FollowAll or
// Tx.Priority.Follow.
type followFunc func(store.Cursor, store.Filter, func(e *store.Entry, taken bool) (more bool)) store.Cursor

// writeBatch writes the next batch and moves the cursor past it.
func (m *Mirror) writeBatch() (progress bool, err error) {
	from := m.cursor.Cursor()
	b, err := store.Read(m.store, func(tx *store.Tx) batch {
		m.safeMode.refreshMark(tx)
		// Priority batches alternate with ordinary ones, so that a stream of
		// priority entries cannot starve the backlog.
		priority := !m.lastWasPriority && tx.Cursors.HasBacklog(from.Seq) && tx.Priority.HasPending(from)
		m.lastWasPriority = priority
		if priority {
			return m.readBatch(tx, tx.Priority.Follow, from)
		}
		return m.readBatch(tx, tx.Cursors.FollowAll, from)
	})
	if err != nil {
		return false, err
	}
	m.safeMode.writeMarker(b.head)
	switch {
	case m.tuning.priorityWrites && len(b.files) > SyncEachUpTo:
		err = m.writeWithPriority(&b)
	case len(b.files) > 0:
		err = m.writer.write(b.files)
	}
	m.resizeBatches(len(b.files), err)
	if err != nil {
		return false, err
	}
	m.cursor.Move(b.cursor)
	return from.Seq < b.head, nil
}

// resizeBatches adapts the size of batches to how the last one went. A batch that
// meets an outage is compared all over again, so a backend that fails often would
// never get through a large one.
func (m *Mirror) resizeBatches(files int, err error) {
	switch {
	case isOutage(err):
		m.batchFiles = max(files/4, 1)
	case err == nil:
		m.batchFiles = min(2*m.batchFiles, m.tuning.batchFiles)
	}
}

func (m *Mirror) readBatch(tx *store.Tx, follow followFunc, from store.Cursor) batch {
	b := batch{head: tx.Log.Head()}
	size := 0
	b.cursor = follow(from, m.takes, func(e *store.Entry, taken bool) bool {
		if f := m.writer.fileFor(tx, &e.Version, e.Change, taken); f != nil {
			b.files = append(b.files, f)
			size += len(f.want)
		}
		return len(b.files) < m.batchFiles && size < maxBatchBytes
	})
	return b
}
