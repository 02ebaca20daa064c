package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"strconv"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

func seqKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// Head returns the sequence number of the newest entry.
func (tx *Tx) Head() uint64 { return tx.log.Sequence() }

// Put appends a change to the log, in place of the one that had its slot.
func (tx *Tx) Put(v Version, c change.Change, now time.Time) {
	slot := v.slot()
	urgent := tx.rules.Leads(v.Name.Area())
	var err error
	v.Seq, err = tx.log.NextSequence()
	tx.wrote(err)
	entry := Entry{Version: v, Change: c, Stored: now}
	old, replaces := tx.lookUp(v.Name, slot)
	if tx.notePast(&entry, &old); replaces {
		tx.unlog(&old, urgent)
	} else if v.Form > change.Statement {
		tx.wrote(tx.bolt.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(Format))))
	}
	tx.wrote(tx.log.Put(seqKey(v.Seq), entry.encode()))
	tx.wrote(tx.index.put(slot, seal(v.appendTo(make([]byte, 0, 96)))))
	if urgent {
		tx.wrote(tx.bolt.Bucket(urgentBucket).Put(seqKey(v.Seq), nil))
	}
	tx.account(&v, +1)
	tx.NotifyOnCommit()
}

func (tx *Tx) unlog(v *Version, urgent bool) {
	tx.account(v, -1)
	tx.wrote(tx.log.Delete(seqKey(v.Seq)))
	if urgent {
		tx.wrote(tx.bolt.Bucket(urgentBucket).Delete(seqKey(v.Seq)))
	}
}

// Drop forgets a version from this transaction, as if it had never come.
func (tx *Tx) Drop(v *Version) {
	tx.unlog(v, tx.rules.Leads(v.Name.Area()))
	tx.wrote(tx.index.bucket.Delete(v.slot()))
}

// Record returns the version of the record held under name, withdrawn or not.
func (tx *Tx) Record(name change.Name) (Version, bool) { return tx.lookUp(name, []byte(name)) }

// Statement returns the greatest statement about name under a key.
func (tx *Tx) Statement(name change.Name, key change.KeyID) (Version, bool) {
	return tx.lookUp(name, statementSlot(name, key))
}

func (tx *Tx) lookUp(name change.Name, slot []byte) (Version, bool) {
	value := tx.index.get(slot)
	if value == nil {
		return Version{}, false
	}
	d := decoder(unseal(value))
	return d.version(name), true
}

// Entry returns the entry with that sequence number, unless a later one has
// taken its slot.
func (tx *Tx) Entry(seq uint64) (Entry, bool) {
	value := tx.log.Get(seqKey(seq))
	if value == nil {
		return Entry{}, false
	}
	return decodeEntry(value), true
}

// Change returns the change that a version from this transaction describes.
func (tx *Tx) Change(v *Version) change.Change {
	entry, ok := tx.Entry(v.Seq)
	if !ok || entry.Name != v.Name {
		panic(corruption("the index and the log disagree about " + string(v.Name)))
	}
	return entry.Change
}

// After yields the log in order, from the first entry after seq.
func (tx *Tx) After(seq uint64) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		cursor := tx.log.Cursor()
		var entry Entry
		for key, value := cursor.Seek(seqKey(seq + 1)); key != nil; key, value = cursor.Next() {
			if entry = decodeEntry(value); !yield(&entry) {
				return
			}
		}
	}
}

// Newest yields the log backwards.
func (tx *Tx) Newest() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		cursor := tx.log.Cursor()
		for key, value := cursor.Last(); key != nil; key, value = cursor.Prev() {
			if entry := decodeEntry(value); !yield(&entry) {
				return
			}
		}
	}
}

// Versions yields what is held in an area, in the order of names.
func (tx *Tx) Versions(a change.Area) iter.Seq[*Version] {
	return tx.versions([]byte(a), []byte(a))
}

// VersionsAfter yields what is held under every name greater than name.
func (tx *Tx) VersionsAfter(name change.Name) iter.Seq[*Version] {
	return tx.versions(append([]byte(name), 1), nil)
}

func (tx *Tx) versions(from, prefix []byte) iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		cursor := tx.index.bucket.Cursor()
		var v Version
		for slot, value := cursor.Seek(from); slot != nil && bytes.HasPrefix(slot, prefix); slot, value = cursor.Next() {
			name, _, _ := bytes.Cut(slot, []byte{0})
			d := decoder(unseal(value))
			if v = d.version(change.Name(name)); !yield(&v) {
				return
			}
		}
	}
}

// Served returns the version of the record under name, unless it is withdrawn.
func (tx *Tx) Served(name change.Name) (Version, bool) {
	v, ok := tx.Record(name)
	return v, ok && !v.Withdrawn
}
