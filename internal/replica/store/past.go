package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// The log already says when each version held was stored, and by which link it
// came. This file keeps the rest of the history: the entries that later ones
// have replaced, and where on this node a change was entered. A new name from
// the same origin as the last costs no write.

const (
	// KeptReplaced is how many replaced entries the store remembers, at least.
	KeptReplaced = 100_000
	// ByHand is the origin of a change that a command has entered.
	ByHand = "by hand"
	// ItsTime is the origin of a record that was sent ahead, and has fallen due.
	ItsTime = "its time"

	keptOrigins = 10_000

	replacedPool = "replaced" // how many so far → a row of entries
	originsPool  = "origins"  // the first sequence number of a run → its origin
	originKey    = "origin"   // of the last run
	forgottenKey = "replaced forgotten until"
	// The row that is not full yet lies beside the totals, whose page a commit
	// writes anyway.
	lastRowKey = totalsKey + ", and replaced"

	rowSize = 1800 // two fit in a page
)

// SetOrigin names the origin of the changes that the transaction enters, which
// are otherwise taken to be made by hand.
func (tx *Tx) SetOrigin(origin string) { tx.past.origin = origin }

// pendingPast is what a transaction adds to the history at its commit.
type pendingPast struct {
	rows       [][]byte // the first goes on from the stored last one
	origin     string
	firstLocal uint64
}

// isNews says which forms have a history. One that is renewed on a timer must
// not, or an idle store would grow.
func isNews(form change.Form) bool {
	return form == change.Record || form == change.Statement || form == change.Release || form == change.Timed
}

// repeats reports whether v is old over again, logged once more for the cursors.
func repeats(v, old *Version) bool { return v.Key == old.Key && v.Compare(old) == 0 }

// notePast is told of an entry before it takes the place of old, which may be zero.
func (tx *Tx) notePast(e *Entry, old *Version) {
	if !isNews(e.Form) {
		return
	}
	p, repeated := &tx.past, old.Seq != 0 && repeats(&e.Version, old)
	if p.firstLocal == 0 && e.Change.Trail.From.IsZero() && !repeated {
		p.firstLocal = e.Seq
	}
	if old.Seq == 0 {
		return
	}
	replaced, _ := tx.Entry(old.Seq)
	if len(p.rows) == 0 {
		p.rows = append(p.rows, bytes.Clone(tx.lastRow()))
	}
	last := &p.rows[len(p.rows)-1]
	if *last = (pastEntry{stepOf(&replaced), e.Seq, e.Stored, repeated}).appendTo(*last); len(*last) > rowSize {
		p.rows = append(p.rows, nil)
	}
}

func (tx *Tx) lastRow() []byte {
	if value := tx.bolt.Bucket(metaBucket).Get([]byte(lastRowKey)); value != nil {
		return unseal(value)
	}
	return nil
}

func (tx *Tx) flushPast() {
	if p := &tx.past; p.firstLocal != 0 {
		tx.noteOrigin(p.firstLocal, cmp.Or(p.origin, ByHand))
	}
	rows := tx.past.rows
	if len(rows) == 0 {
		return
	}
	tx.wrote(tx.bolt.Bucket(metaBucket).Put([]byte(lastRowKey), seal(rows[len(rows)-1])))
	pool := tx.Table(replacedPool)
	if len(rows) == 1 || !pool.make() {
		return
	}
	total := pool.bucket.Sequence()
	for _, row := range rows[:len(rows)-1] {
		total += uint64(len(decodeRow(row)))
		pool.Put(seqKey(total), row)
	}
	if tx.wrote(pool.bucket.SetSequence(total)); total > KeptReplaced {
		tx.forgetReplaced(pool, total-KeptReplaced)
	}
}

func (tx *Tx) forgetReplaced(pool *Table, count uint64) {
	var doomed [][]byte
	var until time.Time
	for key, row := range pool.All() {
		if binary.BigEndian.Uint64(key) > count {
			break
		}
		entries := decodeRow(row)
		doomed, until = append(doomed, bytes.Clone(key)), entries[len(entries)-1].replacedAt
	}
	for _, key := range doomed {
		pool.Delete(key)
	}
	if len(doomed) > 0 {
		Save(tx, forgottenKey, until)
	}
}

// ForgottenUntil returns when the last forgotten entry was replaced, or zero.
func (tx *Tx) ForgottenUntil() time.Time { return Load[time.Time](tx, forgottenKey) }

func (tx *Tx) noteOrigin(first uint64, origin string) {
	if Load[string](tx, originKey) == origin {
		return
	}
	Save(tx, originKey, origin)
	pool := tx.Table(originsPool)
	if pool.Put(seqKey(first), []byte(origin)); pool.Len() > keptOrigins {
		pool.DeleteFirst()
	}
}

// origin says where on this node an entry was entered, if that is still known.
func (tx *Tx) origin(seq uint64) string {
	if bucket := tx.Table(originsPool).bucket; bucket != nil {
		cursor := bucket.Cursor()
		stepBack := cursor.Prev
		if later, _ := cursor.Seek(seqKey(seq + 1)); later == nil {
			stepBack = cursor.Last
		}
		if key, value := stepBack(); key != nil {
			return string(unseal(value))
		}
	}
	return "this node"
}

// pastEntry is an entry that has been replaced.
type pastEntry struct {
	Step
	successor  uint64
	replacedAt time.Time
	repeated   bool // by its successor
}

func (p pastEntry) appendTo(b []byte) []byte {
	b = append(appendText(b, string(p.Name)), byte(p.Form), flag(p.Withdrawn), flag(p.repeated))
	b = append(b, p.Serial[:]...)
	for _, number := range [...]uint64{p.Seq, p.successor, uint64(p.Stored.UnixMilli()), uint64(p.replacedAt.UnixMilli())} {
		b = binary.AppendUvarint(b, number)
	}
	return appendAddress(b, p.link)
}

func (d *decoder) pastEntry() (p pastEntry) {
	p.Name = change.Name(d.text())
	head := d.take(3)
	p.Form, p.Withdrawn, p.repeated = change.Form(head[0]), head[1] == 1, head[2] == 1
	copy(p.Serial[:], d.take(len(p.Serial)))
	p.Seq, p.successor, p.Stored = d.number(), d.number(), time.UnixMilli(int64(d.number()))
	p.replacedAt, p.link = time.UnixMilli(int64(d.number())), d.address()
	return p
}

func decodeRow(row []byte) (entries []pastEntry) {
	for d := decoder(row); len(d) > 0; {
		entries = append(entries, d.pastEntry())
	}
	return entries
}
