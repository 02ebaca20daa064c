package store

import (
	"encoding/binary"
	"iter"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Log holds the latest change for each slot (a name's record, or one key's statement about
// it), in the order in which the changes were stored. Writing to it also updates the
// Index, the Counts and the History.
type Log struct {
	tx     *Tx
	bucket *bolt.Bucket
}

func seqKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// Head returns the sequence number of the newest entry.
func (l *Log) Head() uint64 { return l.bucket.Sequence() }

// Head is Log.Head in a transaction of its own.
func (s *Store) Head() (uint64, error) {
	return Read(s, func(tx *Tx) uint64 { return tx.Log.Head() })
}

// Put appends a new change to the log, and removes the one that had its slot.
func (l *Log) Put(v Version, c change.Change, now time.Time) {
	l.append(&Entry{Version: v, Change: c, Stored: now}, newChange)
}

// PutAgain moves a change that the log already holds to its end, so that every
// cursor visits it once more. The History does not show that as a change.
func (l *Log) PutAgain(v Version, c change.Change, now time.Time) {
	l.append(&Entry{Version: v, Change: c, Stored: now}, loggedAgain)
}

// putReason says why an entry is appended. The History stores its value.
type putReason uint8

const (
	newChange   putReason = 0
	loggedAgain putReason = 1
)

func (l *Log) append(e *Entry, reason putReason) {
	tx := l.tx
	seq, err := l.bucket.NextSequence()
	tx.wrote(err)
	e.Seq = seq

	slot := e.slot()
	old, replaces := tx.Index.lookUp(e.Name, slot)
	// A record that has just been hidden or restored is news, though its bytes are not.
	e.LoggedAgain = reason == loggedAgain && !old.Withdrawn && !e.Withdrawn
	tx.History.note(e, old.Seq, reason)
	if replaces {
		l.remove(&old)
	} else if e.Form > change.Statement {
		// Format 1 has only records and statements.
		tx.wrote(tx.meta().Put(formatKey, []byte(strconv.Itoa(Format))))
	}

	tx.wrote(l.bucket.Put(seqKey(seq), e.encode()))
	tx.Index.put(slot, &e.Version)
	if tx.rules.HoldsKeys(e.Name.Area()) {
		tx.wrote(l.certificates().Put(seqKey(seq), nil))
	}
	tx.Counts.add(&e.Version, +1)
	tx.NotifyOnCommit()
}

// certificates lists the sequence numbers of the entries in certificate areas.
func (l *Log) certificates() *bolt.Bucket { return l.tx.bolt.Bucket(certificatesBucket) }

// remove takes a version out of the log and the counts, but not out of the index.
func (l *Log) remove(v *Version) {
	l.tx.Counts.add(v, -1)
	l.tx.wrote(l.bucket.Delete(seqKey(v.Seq)))
	if l.tx.rules.HoldsKeys(v.Name.Area()) {
		l.tx.wrote(l.certificates().Delete(seqKey(v.Seq)))
	}
}

// Drop removes a version as if it had never arrived. The version must have been
// read in this transaction.
func (l *Log) Drop(v *Version) {
	l.remove(v)
	l.tx.Index.delete(v.slot())
}

// Entry returns the entry with that sequence number, unless a later one has
// taken its slot.
func (l *Log) Entry(seq uint64) (Entry, bool) {
	value := l.bucket.Get(seqKey(seq))
	if value == nil {
		return Entry{}, false
	}
	return decodeEntry(value), true
}

// Change returns the change that a version describes. The version must have
// been read in this transaction.
func (l *Log) Change(v *Version) change.Change {
	entry, ok := l.Entry(v.Seq)
	if !ok || entry.Name != v.Name {
		panic(corruption("the index and the log disagree about " + string(v.Name)))
	}
	return entry.Change
}

// After yields the log in order, from the first entry after seq. The Entry is
// reused from one iteration to the next.
func (l *Log) After(seq uint64) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		cursor := l.bucket.Cursor()
		var entry Entry
		for key, value := cursor.Seek(seqKey(seq + 1)); key != nil; key, value = cursor.Next() {
			entry = decodeEntry(value)
			if !yield(&entry) {
				return
			}
		}
	}
}

// Newest yields the log backwards.
func (l *Log) Newest() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		cursor := l.bucket.Cursor()
		for key, value := cursor.Last(); key != nil; key, value = cursor.Prev() {
			entry := decodeEntry(value)
			if !yield(&entry) {
				return
			}
		}
	}
}
