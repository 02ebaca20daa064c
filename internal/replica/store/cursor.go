package store

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Cursor is the position of a mirror or a link in the log. The zero value is
// the start.
type Cursor struct {
	Seq uint64 `json:"seq"`
	// Certificates is the position among the entries of certificate areas. It may be
	// ahead of Seq, since those are visited first.
	Certificates uint64 `json:"urgent"`
	// Priority is the position in the priority lane. It may be ahead of Seq too.
	Priority uint64 `json:"express,omitempty"`
	// Skipped lists the areas that the filter rejected, so that the cursor can
	// start again when the config lets one of them through.
	Skipped []change.Area `json:"skipped,omitempty"`
}

func (c *Cursor) equal(other Cursor) bool {
	samePosition := c.Seq == other.Seq && c.Certificates == other.Certificates && c.Priority == other.Priority
	return samePosition && slices.Equal(c.Skipped, other.Skipped)
}

// Filter selects the areas whose entries a cursor visits.
type Filter func(change.Area) bool

// filtered wraps visit so that it is told whether the filter selects each entry.
// The areas that the filter rejects are added to c.Skipped.
func (c *Cursor) filtered(filter Filter, visit func(*Entry, bool) bool) func(*Entry) (more bool) {
	var lastArea change.Area
	var selected bool
	return func(e *Entry) bool {
		if a := e.Name.Area(); a != lastArea {
			lastArea = a
			selected = filter(a)
			if !selected && !slices.Contains(c.Skipped, a) {
				c.Skipped = append(slices.Clip(c.Skipped), a)
			}
		}
		return visit(e, selected)
	}
}

// Cursors moves cursors along the log, and measures what lies ahead of them.
type Cursors struct{ tx *Tx }

// Passed reports whether the cursor has visited or skipped v.
func (cs *Cursors) Passed(c Cursor, v *Version) bool {
	if v.Seq <= c.Seq {
		return true
	}
	if v.Seq <= c.Certificates && cs.tx.rules.HoldsKeys(v.Name.Area()) {
		return true
	}
	return cs.tx.Priority.visitedEarly(c, v.Seq)
}

// maxScanned keeps a read transaction short when little passes the filter.
const maxScanned = 20000

// Follow visits the selected entries beyond the cursor, certificates first, and
// returns the cursor after the last one. It stops after an entry for which visit
// returns false. It may also stop before the head to keep the transaction short.
func (cs *Cursors) Follow(c Cursor, filter Filter, visit func(*Entry) (more bool)) Cursor {
	return cs.FollowAll(c, filter, func(e *Entry, selected bool) bool {
		return !selected || visit(e)
	})
}

// FollowAll is like Follow, but also visits the entries that the filter rejects.
func (cs *Cursors) FollowAll(c Cursor, filter Filter, visit func(e *Entry, selected bool) (more bool)) Cursor {
	tx := cs.tx
	offer := c.filtered(filter, visit)
	if !cs.followCertificates(&c, offer) {
		return c
	}
	scanned := 0
	for entry := range tx.Log.After(c.Seq) {
		visited := tx.rules.HoldsKeys(entry.Name.Area()) || tx.Priority.visitedEarly(c, entry.Seq)
		c.Seq = entry.Seq
		if !visited && !offer(entry) {
			return c
		}
		scanned++
		if scanned == maxScanned {
			return c
		}
	}
	c.Seq = max(c.Seq, tx.Log.Head()) // The last entry may have been dropped.
	return c
}

func (cs *Cursors) followCertificates(c *Cursor, offer func(*Entry) bool) (more bool) {
	certificates := cs.tx.Log.certificates().Cursor()
	for key, _ := certificates.Seek(seqKey(c.Certificates + 1)); key != nil; key, _ = certificates.Next() {
		c.Certificates = binary.BigEndian.Uint64(key)
		entry, ok := cs.tx.Log.Entry(c.Certificates)
		if ok && !offer(&entry) {
			return false
		}
	}
	return true
}

// Backlog counts the wanted entries beyond the cursor, and says when the oldest
// was stored. After a few thousand it assumes that all the rest are wanted.
func (cs *Cursors) Backlog(c Cursor, wanted func(*Entry) bool) (count int, oldest time.Time) {
	const maxCounted = 5000 // A status report may ask every second.
	scanned := 0
	for entry := range cs.tx.Log.After(c.Seq) {
		if !cs.Passed(c, &entry.Version) && wanted(entry) {
			count++
			if oldest.IsZero() {
				oldest = entry.Stored
			}
		}
		scanned++
		if scanned == maxScanned || count == maxCounted {
			rest := cs.tx.Log.Head() - entry.Seq
			return count + int(rest), oldest
		}
	}
	return count, oldest
}

// BacklogThreshold is how many entries may wait before they count as a backlog.
const BacklogThreshold = 256

// HasBacklog reports whether so many entries follow seq that those in the
// priority lane should go first.
func (cs *Cursors) HasBacklog(seq uint64) bool { return cs.tx.Log.Head() > seq+BacklogThreshold }
