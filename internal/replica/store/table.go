package store

import (
	"bytes"
	"hash/crc32"
	"iter"

	bolt "go.etcd.io/bbolt"
)

// Table is a named, sorted map that knows its size. Other packages use tables for
// what must be committed together with the log: queues, waiting records, and the
// state of files.
type Table struct {
	tx     *Tx
	name   []byte
	bucket *bolt.Bucket // nil until the first Put
}

// Table returns the table with that name. One that was never written is empty.
func (tx *Tx) Table(name string) *Table {
	if table := tx.tables[name]; table != nil {
		return table
	}
	table := &Table{tx: tx, name: []byte(name)}
	table.bucket = tx.bolt.Bucket(tablesBucket).Bucket(table.name)
	if tx.tables == nil {
		tx.tables = map[string]*Table{}
	}
	tx.tables[name] = table
	return table
}

// Get returns the value under key, or nil.
func (t *Table) Get(key []byte) []byte {
	if t.bucket == nil {
		return nil
	}
	if value := t.bucket.Get(key); value != nil {
		return unseal(value)
	}
	return nil
}

// Put stores a copy of value under key.
func (t *Table) Put(key, value []byte) {
	if !t.create() {
		return
	}
	t.uncount(key)
	stored := make([]byte, 0, len(value)+crc32.Size)
	stored = append(stored, value...)
	t.tx.wrote(t.bucket.Put(key, seal(stored)))
	t.count(1, len(value))
}

// Append stores value under a key that sorts after all that Append made before.
func (t *Table) Append(value []byte) {
	if t.create() {
		seq, err := t.bucket.NextSequence()
		t.tx.wrote(err)
		t.Put(seqKey(seq), value)
	}
}

// Delete removes key if it is there.
func (t *Table) Delete(key []byte) {
	if t.uncount(key) {
		t.tx.wrote(t.bucket.Delete(key))
	}
}

// create makes sure that the table's bucket exists, and reports whether it does.
func (t *Table) create() bool {
	if t.bucket == nil {
		bucket, err := t.tx.bolt.Bucket(tablesBucket).CreateBucketIfNotExists(t.name)
		t.tx.wrote(err)
		if err != nil {
			return false
		}
		t.bucket = bucket
	}
	t.bucket.FillPercent = 0.9
	return true
}

// uncount takes an item out of the table's size, and reports whether it exists.
func (t *Table) uncount(key []byte) bool {
	old := t.Get(key)
	if old != nil {
		t.count(-1, -len(old))
	}
	return old != nil
}

func (t *Table) count(items, size int) {
	var buffer [128]byte
	key := append(buffer[:0], tableCounter...)
	key = append(key, t.name...)
	t.tx.counters.add(key, counter{uint64(items), uint64(size)})
}

func (t *Table) counter() counter { return t.tx.counters.get(tableCounter + string(t.name)) }

// Len returns the number of items.
func (t *Table) Len() int { return int(t.counter().first) }

// Size returns the total length of all values.
func (t *Table) Size() int64 { return int64(t.counter().second) }

// All yields the items in the order of their keys. The loop must not change
// the table.
func (t *Table) All() iter.Seq2[[]byte, []byte] { return t.walk(nil, nil) }

// After is All for the keys greater than key.
func (t *Table) After(key []byte) iter.Seq2[[]byte, []byte] {
	return t.walk(append(bytes.Clone(key), 0), nil)
}

// Under is All for the keys that start with prefix.
func (t *Table) Under(prefix []byte) iter.Seq2[[]byte, []byte] { return t.walk(prefix, prefix) }

func (t *Table) walk(from, prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		if t.bucket == nil {
			return
		}
		cursor := t.bucket.Cursor()
		for key, value := cursor.Seek(from); key != nil && bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
			if !yield(key, unseal(value)) {
				return
			}
		}
	}
}

// DeleteWhere removes the items that match, and returns how many there were.
func (t *Table) DeleteWhere(matches func(key, value []byte) bool) int {
	var keys [][]byte
	for key, value := range t.All() {
		if matches(key, value) {
			keys = append(keys, bytes.Clone(key))
		}
	}
	for _, key := range keys {
		t.Delete(key)
	}
	return len(keys)
}

// DeleteFirst removes the item with the least key, and reports whether there
// was one.
func (t *Table) DeleteFirst() bool {
	for key := range t.All() {
		t.Delete(bytes.Clone(key))
		return true
	}
	return false
}
