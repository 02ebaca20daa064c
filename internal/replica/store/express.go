package store

import "encoding/binary"

// The express lane lists the latest entries that should not wait behind a
// backlog. A cursor may take those ahead of their turn, and then passes over
// them when it comes. One that has left the lane by then is simply taken twice.
const expressPool, expressLength = "express lane", 1024

// Prioritize puts the entries after seq in the express lane.
func (tx *Tx) Prioritize(seq uint64) {
	lane := tx.Table(expressPool)
	for seq++; seq <= tx.Head(); seq++ {
		if lane.Put(seqKey(seq), nil); lane.Len() > expressLength {
			lane.DeleteFirst()
		}
	}
}

func (tx *Tx) tookExpress(c Cursor, seq uint64) bool {
	return seq <= c.Express && tx.Table(expressPool).Get(seqKey(seq)) != nil
}

// HasPriority reports whether the lane holds an entry beyond the cursor.
func (tx *Tx) HasPriority(c Cursor) bool {
	for range tx.Table(expressPool).After(seqKey(max(c.Seq, c.Express))) {
		return true
	}
	return false
}

// FollowPriority is FollowAll for the leading areas and the express lane alone.
func (tx *Tx) FollowPriority(c Cursor, takes Filter, visit func(e *Entry, taken bool) (more bool)) Cursor {
	offer := c.offering(takes, visit)
	if !tx.followLeaders(&c, offer) {
		return c
	}
	for key := range tx.Table(expressPool).After(seqKey(max(c.Seq, c.Express))) {
		c.Express = binary.BigEndian.Uint64(key)
		if entry, ok := tx.Entry(c.Express); ok && !tx.rules.Leads(entry.Name.Area()) && !offer(&entry) {
			break
		}
	}
	return c
}

// WorthOvertaking is how many entries make a backlog.
const WorthOvertaking = 256

// HasBacklog reports whether the entries after seq are worth overtaking.
func (tx *Tx) HasBacklog(seq uint64) bool { return tx.Head() > seq+WorthOvertaking }
