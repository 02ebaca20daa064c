package timetable

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// versionOf returns the store's version for a timed record. Its Serial is the
// timed record's serial, which decides the order, followed by the due time, so
// that a reader of the index can find the time without loading the body.
func versionOf(timed *publisher.Timed, body []byte) store.Version {
	v := store.Version{
		Form:      change.Timed,
		Name:      change.TimedName(change.Name(timed.Name)),
		Digest:    sha256.Sum256(body),
		Withdrawn: isCancellation(timed),
	}
	binary.BigEndian.PutUint64(v.Serial[:], timed.Serial)
	binary.BigEndian.PutUint64(v.Serial[8:], uint64(timed.At.Unix()))
	return v
}

func isCancellation(timed *publisher.Timed) bool { return len(timed.Record) == 0 }

func serialOf(v *store.Version) uint64 { return binary.BigEndian.Uint64(v.Serial[:]) }

// TimeOf returns when a timed record is due.
func TimeOf(v *store.Version) time.Time {
	seconds := binary.BigEndian.Uint64(v.Serial[8:])
	return time.Unix(int64(seconds), 0).UTC()
}

// timedVersion returns the store's timed record for an ordinary record's name.
func timedVersion(tx *store.Tx, name change.Name) (v store.Version, found bool) {
	return tx.Index.Record(change.TimedName(name))
}

// timedVersions yields every timed record and cancellation in the store.
func timedVersions(tx *store.Tx) iter.Seq[*store.Version] {
	return func(yield func(*store.Version) bool) {
		for _, area := range tx.Index.Areas() {
			if _, isTimed := area.Untimed(); !isTimed {
				continue
			}
			for v := range tx.Index.Versions(area) {
				if !yield(v) {
					return
				}
			}
		}
	}
}

// load returns a copy of a stored timed record.
func load(tx *store.Tx, v *store.Version) publisher.Timed {
	// It cannot fail to parse, since it was verified before it was stored.
	timed, _ := publisher.ParseTimed(bytes.Clone(tx.Log.Change(v).Body))
	return timed
}

// innerRecord returns a copy of the record inside a stored timed record.
func innerRecord(tx *store.Tx, v *store.Version) []byte { return load(tx, v).Record }

// publishedTable maps a record's name to the Serial of the last timed record of
// that name that this node has offered to the intake.
func publishedTable(tx *store.Tx) *store.Table { return tx.Table("timed records published") }

// IsWaiting reports whether a timed record is neither cancelled nor published.
func IsWaiting(tx *store.Tx, v *store.Version) bool {
	if v.Withdrawn {
		return false
	}
	name, _ := v.Name.Untimed()
	published := publishedTable(tx).Get([]byte(name))
	return !bytes.Equal(published, v.Serial[:])
}

// isSpent reports whether this node has already published a timed record.
func isSpent(tx *store.Tx, v *store.Version) bool { return !v.Withdrawn && !IsWaiting(tx, v) }

// isDue reports whether a timed record is waiting, and its time has come by now.
func isDue(tx *store.Tx, v *store.Version, now time.Time) bool {
	return IsWaiting(tx, v) && !now.Before(TimeOf(v))
}
