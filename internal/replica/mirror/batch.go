package mirror

import (
	"bytes"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const batchBytes = 16 << 20

// A batch is what a stretch of the log asks of the mirror.
type batch struct {
	files  []*file
	cursor store.Cursor // once they are written
	head   uint64       // of the log, when they were taken
}

// A lane is a way to follow the log: all of it, or its express lane.
type lane func(store.Cursor, store.Filter, func(e *store.Entry, taken bool) (more bool)) store.Cursor

func (m *Mirror) take(tx *store.Tx, follow lane, from store.Cursor) batch {
	b, size := batch{head: tx.Log.Head()}, 0
	b.cursor = follow(from, m.settings.Takes, func(e *store.Entry, taken bool) bool {
		if f := m.fileFor(tx, &e.Version, e.Change, taken); f != nil {
			b.files, size = append(b.files, f), size+len(f.want)
		}
		return len(b.files) < m.pace.batch && size < batchBytes
	})
	return b
}

func (m *Mirror) writeBatch() (progress bool, err error) {
	from := m.cursor.Cursor()
	b, err := store.Read(m.store, func(tx *store.Tx) batch {
		m.caution.Mark = tx.Generation().Mark
		// By turns, so that a stream cannot starve the backlog.
		if m.rushed = !m.rushed && tx.Cursors.HasBacklog(from.Seq) && tx.Priority.HasPending(from); m.rushed {
			return m.take(tx, tx.Priority.Follow, from)
		}
		return m.take(tx, tx.Cursors.FollowAll, from)
	})
	if err != nil {
		return false, err
	}
	m.leaveWitness(b.head)
	if m.pace.overlaps && len(b.files) > SyncEachUpTo {
		err = m.bringAboutOvertaken(&b)
	} else if len(b.files) > 0 {
		err = m.bringAbout(b.files)
	}
	if err != nil {
		return false, err
	}
	m.cursor.Move(b.cursor)
	return from.Seq < b.head, nil
}

// fileFor returns what a version asks of the mirror, or nil.
func (m *Mirror) fileFor(tx *store.Tx, v *store.Version, c change.Change, taken bool) *file {
	if !taken && (!mayTakeAway(v) || record.KindOf(v.Name) == 0) {
		return nil
	}
	f := &file{Version: *v, notOurs: !taken, fromMail: !c.Trail.From.IsZero()}
	switch {
	case v.Form == change.Statement:
		// With a record held, that record's own entry says what to do. Outside the
		// filter it may not: the file can be an earlier one, withdrawn without it.
		if _, held := tx.Index.Record(v.Name); held && taken {
			return nil
		}
	case v.Withdrawn:
	case m.awaitsUpdate(tx, v):
		f.heldBack = true
	default:
		f.want = bytes.Clone(c.Body)
	}
	return f
}

// mayTakeAway is true of a restoration too, which hides all earlier records.
func mayTakeAway(v *store.Version) bool { return v.Withdrawn || v.Form == change.Statement }

// latest returns what the store asks of a name now. Its Seq is zero if nothing.
func (m *Mirror) latest(tx *store.Tx, name change.Name) *file {
	v, held := tx.Index.Record(name)
	if !held {
		v, held = tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
	}
	if held {
		if f := m.fileFor(tx, &v, tx.Log.Change(&v), m.settings.Takes(name.Area())); f != nil {
			return f
		}
	}
	return &file{Version: store.Version{Name: name}}
}
