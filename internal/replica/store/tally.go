package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// A tally is two sums that wrap around, kept up to date by every write so that
// no question about totals needs a walk. The first byte of its key says what
// is summed.
type tally struct{ first, second uint64 }

const (
	digestTally = "d" // area, form, key, leaf → count, sum of hashes
	censusTally = "c" // area, key → records served, records withdrawn
	expiryTally = "e" // day → records served that expire then
	poolTally   = "p" // pool → items, bytes
)

// add changes a tally at the commit, once however many changes touch it.
func (tx *Tx) add(key []byte, first, second uint64) {
	if tx.tallies == nil {
		tx.tallies = map[string]tally{}
	}
	t := tx.tallies[string(key)]
	tx.tallies[string(key)] = tally{t.first + first, t.second + second}
}

func decodeTally(value []byte) tally {
	if value == nil {
		return tally{}
	}
	d := decoder(unseal(value))
	return tally{d.number(), d.number()}
}

func (tx *Tx) tally(key string) tally {
	stored, pending := decodeTally(tx.bolt.Bucket(talliesBucket).Get([]byte(key))), tx.tallies[key]
	return tally{stored.first + pending.first, stored.second + pending.second}
}

func (tx *Tx) flushTallies() {
	bucket := tx.bolt.Bucket(talliesBucket)
	for _, key := range slices.Sorted(maps.Keys(tx.tallies)) {
		if t := tx.tally(key); t == (tally{}) {
			tx.wrote(bucket.Delete([]byte(key)))
		} else {
			tx.wrote(bucket.Put([]byte(key), seal(binary.AppendUvarint(binary.AppendUvarint(make([]byte, 0, 24), t.first), t.second))))
		}
	}
	tx.tallies = nil
}

// talliesUnder yields each tally whose key has the prefix, by the rest of its key.
func (tx *Tx) talliesUnder(prefix []byte) iter.Seq2[[]byte, tally] {
	tx.flushTallies()
	return func(yield func([]byte, tally) bool) {
		cursor := tx.bolt.Bucket(talliesBucket).Cursor()
		for key, value := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
			if !yield(key[len(prefix):], decodeTally(value)) {
				return
			}
		}
	}
}

// account adds a version to the tallies, or with sign -1 takes it out.
func (tx *Tx) account(v *Version, sign int) {
	one := uint64(sign)
	a := v.Name.Area()
	var buffer [96]byte
	if tx.IsReplicated(v) {
		slot := v.SlotHash()
		key := appendDigestPrefix(buffer[:0], a, v.Form, v.Key)
		tx.add(binary.BigEndian.AppendUint16(key, uint16(slot.Bucket(LeafBits))), one, one*v.hash(slot))
	}
	if v.Form != change.Record {
		return
	}
	census := append(append(append(buffer[:0], censusTally...), a...), v.Key[:]...)
	if v.Withdrawn {
		tx.add(census, 0, one)
		return
	}
	tx.add(census, one, 0)
	tx.add(binary.BigEndian.AppendUint64(append(buffer[:0], expiryTally...), dayNumber(v.Expires)), one, 0)
}

// AreaCount counts the records of an area.
type AreaCount struct {
	Area      change.Area
	Served    int
	Former    int // of those served
	Withdrawn int
}

// AreaCounts returns the areas that hold records, in the order of their names.
func (tx *Tx) AreaCounts() []AreaCount {
	var all []AreaCount
	for rest, t := range tx.talliesUnder([]byte(censusTally)) {
		cut := len(rest) - len(change.KeyID{})
		a := change.Area(rest[:cut])
		if len(all) == 0 || all[len(all)-1].Area != a {
			all = append(all, AreaCount{Area: a})
		}
		census := &all[len(all)-1]
		census.Served += int(t.first)
		census.Withdrawn += int(t.second)
		if !slices.Contains(tx.currentKeys(a), change.KeyID(rest[cut:])) {
			census.Former += int(t.first)
		}
	}
	return all
}

// Areas returns the areas that hold a record or a statement.
func (tx *Tx) Areas() []change.Area {
	var areas []change.Area
	cursor := tx.index.bucket.Cursor()
	for slot, _ := cursor.First(); slot != nil; {
		a := change.Name(slot).Area()
		areas = append(areas, a)
		slot, _ = cursor.Seek([]byte(a + "\xff"))
	}
	return areas
}

// ExpiredBy counts the records served whose last valid day is over at t.
func (tx *Tx) ExpiredBy(t time.Time) (count int) {
	for day, records := range tx.talliesUnder([]byte(expiryTally)) {
		if binary.BigEndian.Uint64(day) >= dayNumber(t) {
			break
		}
		count += int(records.first)
	}
	return count
}
