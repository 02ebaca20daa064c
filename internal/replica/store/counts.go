package store

import (
	"encoding/binary"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Counts answers questions about whole areas: how many records they hold, how
// many have expired, and their digests. No answer needs a scan of the records.
type Counts struct{ tx *Tx }

// add counts a version in if sign is +1, and out if it is -1.
func (c *Counts) add(v *Version, sign int) {
	counters := &c.tx.counters
	one := uint64(sign)
	a := v.Name.Area()
	var buffer [96]byte

	if c.tx.Keys.IsReplicated(v) {
		slot := v.SlotHash()
		key := appendDigestKey(buffer[:0], a, v, slot)
		counters.add(key, counter{one, one * v.hash(slot)})
	}
	if v.Form != change.Record {
		return
	}

	key := append(buffer[:0], areaCounter...)
	key = append(key, a...)
	key = append(key, v.Key[:]...)
	if v.Withdrawn {
		counters.add(key, counter{second: one})
		return
	}
	counters.add(key, counter{first: one})

	key = append(buffer[:0], expiryCounter...)
	key = binary.BigEndian.AppendUint64(key, dayNumber(v.Expires))
	counters.add(key, counter{first: one})
}

// AreaCount counts the records of an area.
type AreaCount struct {
	Area      change.Area
	Served    int
	Former    int // those of Served whose key is no longer current
	Withdrawn int
}

// ByArea returns the counts of the areas that hold records, sorted by area.
func (c *Counts) ByArea() []AreaCount {
	var all []AreaCount
	for rest, records := range c.tx.counters.under([]byte(areaCounter)) {
		cut := len(rest) - len(change.KeyID{})
		a := change.Area(rest[:cut])
		if len(all) == 0 || all[len(all)-1].Area != a {
			all = append(all, AreaCount{Area: a})
		}
		count := &all[len(all)-1]
		count.Served += int(records.first)
		count.Withdrawn += int(records.second)
		if !c.tx.Keys.isCurrent(a, change.KeyID(rest[cut:])) {
			count.Former += int(records.first)
		}
	}
	return all
}

// ExpiredBy counts the records served whose last valid day is over at t.
func (c *Counts) ExpiredBy(t time.Time) (count int) {
	for day, records := range c.tx.counters.under([]byte(expiryCounter)) {
		if binary.BigEndian.Uint64(day) >= dayNumber(t) {
			break
		}
		count += int(records.first)
	}
	return count
}
