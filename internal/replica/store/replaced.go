package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// KeptReplaced is the least number of replaced entries that the store remembers.
const KeptReplaced = 100_000

const (
	replacedTable = "replaced" // the number of entries up to a row's end → the row
	forgottenKey  = "replaced forgotten until"
	// The key of the row that is not full yet sorts next to the totals, whose page
	// a commit writes anyway.
	lastRowKey = totalsKey + ", and replaced"

	rowSize = 1800 // Two rows fit in a page.
)

// replacedEntry is what the History remembers of an entry that has left the log.
type replacedEntry struct {
	Step
	successor  uint64 // the sequence number of the entry that replaced it
	replacedAt time.Time
	reason     putReason // why the successor was appended
}

func (r *replacedEntry) appendTo(b []byte) []byte {
	b = appendText(b, string(r.Name))
	b = append(b, byte(r.Form), flag(r.Withdrawn), byte(r.reason))
	b = append(b, r.Serial[:]...)
	b = binary.AppendUvarint(b, r.Seq)
	b = binary.AppendUvarint(b, r.successor)
	b = appendTime(b, r.Stored)
	b = appendTime(b, r.replacedAt)
	return appendAddress(b, r.link)
}

func (d *decoder) replacedEntry() (r replacedEntry) {
	r.Name = change.Name(d.text())
	r.Form = change.Form(d.byte())
	r.Withdrawn = d.byte() == 1
	r.reason = putReason(d.byte())
	copy(r.Serial[:], d.take(len(r.Serial)))
	r.Seq = d.number()
	r.successor = d.number()
	r.Stored = d.time()
	r.replacedAt = d.time()
	r.link = d.address()
	return r
}

func decodeRow(row []byte) (entries []replacedEntry) {
	d := decoder(row)
	for len(d) > 0 {
		entries = append(entries, d.replacedEntry())
	}
	return entries
}

// replacedEntries stores the replaced entries in rows of several each. Full rows
// go to a table, from which the oldest are discarded.
type replacedEntries struct {
	tx *Tx
	// pending holds the rows to write at the commit. The first continues the stored
	// last row, and all but the last are full.
	pending [][]byte
}

func (r *replacedEntries) add(entry replacedEntry) {
	if len(r.pending) == 0 {
		r.pending = append(r.pending, bytes.Clone(r.lastRow()))
	}
	last := len(r.pending) - 1
	r.pending[last] = entry.appendTo(r.pending[last])
	if len(r.pending[last]) > rowSize {
		r.pending = append(r.pending, nil)
	}
}

func (r *replacedEntries) lastRow() []byte {
	value := r.tx.meta().Get([]byte(lastRowKey))
	if value == nil {
		return nil
	}
	return unseal(value)
}

func (r *replacedEntries) flush() {
	if len(r.pending) == 0 {
		return
	}
	last := len(r.pending) - 1
	r.tx.wrote(r.tx.meta().Put([]byte(lastRowKey), seal(r.pending[last])))

	fullRows := r.pending[:last]
	table := r.tx.Table(replacedTable)
	if len(fullRows) == 0 || !table.create() {
		return
	}
	total := table.bucket.Sequence()
	for _, row := range fullRows {
		total += uint64(len(decodeRow(row)))
		table.Put(seqKey(total), row)
	}
	r.tx.wrote(table.bucket.SetSequence(total))
	if total > KeptReplaced {
		r.discardUpTo(total - KeptReplaced)
	}
}

// discardUpTo deletes the rows that lie wholly among the first count entries.
func (r *replacedEntries) discardUpTo(count uint64) {
	table := r.tx.Table(replacedTable)
	var keys [][]byte
	var until time.Time
	for key, row := range table.All() {
		if binary.BigEndian.Uint64(key) > count {
			break
		}
		keys = append(keys, bytes.Clone(key))
		entries := decodeRow(row)
		until = entries[len(entries)-1].replacedAt
	}
	for _, key := range keys {
		table.Delete(key)
	}
	if len(keys) > 0 {
		Save(r.tx, forgottenKey, until)
	}
}

// named returns the stored entries for the selected names, newest first.
func (r *replacedEntries) named(names Names) (entries []replacedEntry) {
	addRow := func(row []byte) {
		for _, entry := range decodeRow(row) {
			if names.Has(entry.Name) {
				entries = append(entries, entry)
			}
		}
	}
	for _, row := range r.tx.Table(replacedTable).All() {
		addRow(row)
	}
	addRow(r.lastRow())
	slices.SortFunc(entries, func(a, b replacedEntry) int { return cmp.Compare(b.Seq, a.Seq) })
	return entries
}
