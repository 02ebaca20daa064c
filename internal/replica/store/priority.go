package store

import (
	"encoding/binary"
	"iter"
)

const (
	priorityTable      = "express lane"
	maxPriorityEntries = 1024
)

// Priority is the priority lane: a short list of recent entries that should not
// wait behind a backlog. A cursor may visit those early, and then skips them
// when it reaches them in the log. An entry that has dropped out of the lane by
// then is visited twice, which is harmless.
type Priority struct{ tx *Tx }

func (p *Priority) lane() *Table { return p.tx.Table(priorityTable) }

// AddAfter puts all entries after seq in the lane.
func (p *Priority) AddAfter(seq uint64) {
	lane := p.lane()
	for next := seq + 1; next <= p.tx.Log.Head(); next++ {
		lane.Put(seqKey(next), nil)
		if lane.Len() > maxPriorityEntries {
			lane.DeleteFirst()
		}
	}
}

// visitedEarly reports whether the cursor has visited an entry through the lane.
func (p *Priority) visitedEarly(c Cursor, seq uint64) bool {
	return seq <= c.Priority && p.lane().Get(seqKey(seq)) != nil
}

// pending yields the lane's items beyond the cursor.
func (p *Priority) pending(c Cursor) iter.Seq2[[]byte, []byte] {
	return p.lane().After(seqKey(max(c.Seq, c.Priority)))
}

// HasPending reports whether the lane holds an entry beyond the cursor.
func (p *Priority) HasPending(c Cursor) bool {
	for range p.pending(c) {
		return true
	}
	return false
}

// Follow is like Cursors.FollowAll, but visits only the certificates and the lane.
func (p *Priority) Follow(c Cursor, filter Filter, visit func(e *Entry, selected bool) (more bool)) Cursor {
	offer := c.filtered(filter, visit)
	if !p.tx.Cursors.followCertificates(&c, offer) {
		return c
	}
	for key := range p.pending(c) {
		c.Priority = binary.BigEndian.Uint64(key)
		entry, ok := p.tx.Log.Entry(c.Priority)
		if !ok || p.tx.rules.HoldsKeys(entry.Name.Area()) {
			continue
		}
		if !offer(&entry) {
			break
		}
	}
	return c
}
