package store

import (
	"iter"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// These methods forward to the parts of Tx until their last callers have moved.

func (tx *Tx) Head() uint64 { return tx.Log.Head() }

func (tx *Tx) Put(v Version, c change.Change, now time.Time) { tx.Log.Put(v, c, now) }

func (tx *Tx) Drop(v *Version) { tx.Log.Drop(v) }

func (tx *Tx) Entry(seq uint64) (Entry, bool) { return tx.Log.Entry(seq) }

func (tx *Tx) Change(v *Version) change.Change { return tx.Log.Change(v) }

func (tx *Tx) After(seq uint64) iter.Seq[*Entry] { return tx.Log.After(seq) }

func (tx *Tx) Newest() iter.Seq[*Entry] { return tx.Log.Newest() }

func (tx *Tx) Record(name change.Name) (Version, bool) { return tx.Index.Record(name) }

func (tx *Tx) Statement(name change.Name, key change.KeyID) (Version, bool) {
	return tx.Index.Statement(name, key)
}

func (tx *Tx) Served(name change.Name) (Version, bool) { return tx.Index.Served(name) }

func (tx *Tx) Versions(a change.Area) iter.Seq[*Version] { return tx.Index.Versions(a) }

func (tx *Tx) VersionsAfter(name change.Name) iter.Seq[*Version] { return tx.Index.VersionsAfter(name) }

func (tx *Tx) Named(names Names) iter.Seq[*Version] { return tx.Index.Named(names) }

func (tx *Tx) Areas() []change.Area { return tx.Index.Areas() }

func (tx *Tx) SetKeys(ring change.Keyring, keys []change.KeyID) { tx.Keys.Set(ring, keys) }

func (tx *Tx) StatementKey(a change.Area) change.KeyID { return tx.Keys.StatementKey(a) }

func (tx *Tx) IsFormer(v *Version) bool { return tx.Keys.IsFormer(v) }

func (tx *Tx) IsReplicated(v *Version) bool { return tx.Keys.IsReplicated(v) }

func (tx *Tx) Sendable(v *Version) bool { return tx.Keys.Sendable(v) }

func (tx *Tx) AllKeys() []byte { return tx.Keys.Fingerprint() }

func (tx *Tx) Digest(a change.Area, bits int) (sums []uint64, count int) {
	return tx.Counts.Digest(a, bits)
}

func (tx *Tx) AreaCounts() []AreaCount { return tx.Counts.ByArea() }

func (tx *Tx) ExpiredBy(t time.Time) (count int) { return tx.Counts.ExpiredBy(t) }

func (tx *Tx) Totals() Totals { return tx.Stats.Totals() }

func (tx *Tx) Count(more Totals) { tx.Stats.Add(more) }

func (tx *Tx) NoteRefusals(events ...Event) { tx.Stats.AddRefusals(events...) }

func (tx *Tx) Refusals() []Event { return tx.Stats.Refusals() }

func (tx *Tx) SetOrigin(origin string) { tx.History.SetOrigin(origin) }

func (tx *Tx) ForgottenUntil() time.Time { return tx.History.ForgottenUntil() }

func (tx *Tx) Prioritize(seq uint64) { tx.Priority.AddAfter(seq) }

func (tx *Tx) HasPriority(c Cursor) bool { return tx.Priority.HasPending(c) }

func (tx *Tx) FollowPriority(c Cursor, filter Filter, visit func(e *Entry, selected bool) (more bool)) Cursor {
	return tx.Priority.Follow(c, filter, visit)
}

func (tx *Tx) Passed(c Cursor, v *Version) bool { return tx.Cursors.Passed(c, v) }

func (tx *Tx) Follow(c Cursor, filter Filter, visit func(*Entry) (more bool)) Cursor {
	return tx.Cursors.Follow(c, filter, visit)
}

func (tx *Tx) FollowAll(c Cursor, filter Filter, visit func(e *Entry, selected bool) (more bool)) Cursor {
	return tx.Cursors.FollowAll(c, filter, visit)
}

func (tx *Tx) Backlog(c Cursor, wanted func(*Entry) bool) (count int, oldest time.Time) {
	return tx.Cursors.Backlog(c, wanted)
}

func (tx *Tx) HasBacklog(seq uint64) bool { return tx.Cursors.HasBacklog(seq) }
