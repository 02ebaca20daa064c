package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// A counter is a pair of sums that every write keeps up to date, so that no
// total needs a scan. The sums wrap around, which is how they are decreased.
type counter struct{ first, second uint64 }

// The first byte of a counter's key says what the rest of it and the sums are.
const (
	digestCounter = "d" // area, form, key, leaf → count, sum of hashes
	areaCounter   = "c" // area, key → records served, records withdrawn
	expiryCounter = "e" // day → records served that expire then
	tableCounter  = "p" // table → items, bytes
)

func (c counter) plus(other counter) counter {
	return counter{c.first + other.first, c.second + other.second}
}

func (c counter) encode() []byte {
	b := make([]byte, 0, 24)
	b = binary.AppendUvarint(b, c.first)
	b = binary.AppendUvarint(b, c.second)
	return seal(b)
}

func decodeCounter(value []byte) counter {
	if value == nil {
		return counter{}
	}
	d := decoder(unseal(value))
	return counter{d.number(), d.number()}
}

// counters buffers a transaction's changes to the stored counters, so that each
// is written once however many changes touch it.
type counters struct {
	tx      *Tx
	pending map[string]counter
}

func (c *counters) bucket() *bolt.Bucket { return c.tx.bolt.Bucket(countersBucket) }

func (c *counters) add(key []byte, delta counter) {
	if c.pending == nil {
		c.pending = map[string]counter{}
	}
	c.pending[string(key)] = c.pending[string(key)].plus(delta)
}

func (c *counters) get(key string) counter {
	stored := decodeCounter(c.bucket().Get([]byte(key)))
	return stored.plus(c.pending[key])
}

func (c *counters) flush() {
	bucket := c.bucket()
	for _, key := range slices.Sorted(maps.Keys(c.pending)) {
		total := c.get(key)
		if total == (counter{}) {
			c.tx.wrote(bucket.Delete([]byte(key)))
		} else {
			c.tx.wrote(bucket.Put([]byte(key), total.encode()))
		}
	}
	c.pending = nil
}

// under yields each counter whose key has the prefix, with the rest of its key.
func (c *counters) under(prefix []byte) iter.Seq2[[]byte, counter] {
	c.flush()
	return func(yield func([]byte, counter) bool) {
		cursor := c.bucket().Cursor()
		for key, value := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
			if !yield(key[len(prefix):], decodeCounter(value)) {
				return
			}
		}
	}
}
