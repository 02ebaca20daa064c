package store

import (
	"bytes"
	"hash/crc32"
	"iter"
)

// Table is a named, sorted map that knows its size, for what other packages
// keep in step with the log: queues, waiting records, the state of files.
type Table struct {
	tx     *Tx
	name   []byte
	finder // its bucket is nil until the first Put
}

// Table returns the pool with that name, which starts empty.
func (tx *Tx) Table(name string) *Table {
	if tx.pools == nil {
		tx.pools = map[string]*Table{}
	}
	if tx.pools[name] == nil {
		tx.pools[name] = &Table{tx: tx, name: []byte(name), finder: finder{bucket: tx.bolt.Bucket(poolsBucket).Bucket([]byte(name))}}
	}
	return tx.pools[name]
}

// Get returns the value under key, or nil.
func (p *Table) Get(key []byte) []byte {
	if value := p.get(key); value != nil {
		return unseal(value)
	}
	return nil
}

// Put stores a copy of value under key.
func (p *Table) Put(key, value []byte) {
	if !p.make() {
		return
	}
	p.forget(key)
	p.tx.wrote(p.put(key, seal(append(make([]byte, 0, len(value)+crc32.Size), value...))))
	p.count(1, len(value))
}

// Append stores value under a key that sorts after all that Append made before.
func (p *Table) Append(value []byte) {
	if p.make() {
		seq, err := p.bucket.NextSequence()
		p.tx.wrote(err)
		p.Put(seqKey(seq), value)
	}
}

// Delete removes key if it is there.
func (p *Table) Delete(key []byte) {
	if p.forget(key) {
		p.tx.wrote(p.bucket.Delete(key))
	}
}

func (p *Table) make() bool {
	if p.bucket == nil {
		var err error
		p.bucket, err = p.tx.bolt.Bucket(poolsBucket).CreateBucketIfNotExists(p.name)
		if p.tx.wrote(err); err != nil {
			return false
		}
	}
	p.bucket.FillPercent = 0.9
	return true
}

func (p *Table) forget(key []byte) bool {
	old := p.Get(key)
	if old != nil {
		p.count(-1, -len(old))
	}
	return old != nil
}

func (p *Table) count(items, size int) {
	var buffer [128]byte
	p.tx.add(append(append(buffer[:0], poolTally...), p.name...), uint64(items), uint64(size))
}

// Len returns the number of items.
func (p *Table) Len() int { return int(p.tx.tally(poolTally + string(p.name)).first) }

// Size returns the bytes of all values.
func (p *Table) Size() int64 { return int64(p.tx.tally(poolTally + string(p.name)).second) }

// All yields the items in the order of their keys. The loop must not change
// the pool.
func (p *Table) All() iter.Seq2[[]byte, []byte] { return p.walk(nil, nil) }

// After is All for the keys greater than key.
func (p *Table) After(key []byte) iter.Seq2[[]byte, []byte] {
	return p.walk(append(bytes.Clone(key), 0), nil)
}

// Under is All for the keys that start with prefix.
func (p *Table) Under(prefix []byte) iter.Seq2[[]byte, []byte] { return p.walk(prefix, prefix) }

func (p *Table) walk(from, prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		if p.bucket == nil {
			return
		}
		cursor := p.bucket.Cursor()
		for key, value := cursor.Seek(from); key != nil && bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
			if !yield(key, unseal(value)) {
				return
			}
		}
	}
}

// DeleteWhere removes the items that match, and returns how many there were.
func (p *Table) DeleteWhere(matches func(key, value []byte) bool) int {
	var doomed [][]byte
	for key, value := range p.All() {
		if matches(key, value) {
			doomed = append(doomed, bytes.Clone(key))
		}
	}
	for _, key := range doomed {
		p.Delete(key)
	}
	return len(doomed)
}

// DeleteFirst removes the item with the least key, and reports whether there
// was one.
func (p *Table) DeleteFirst() bool {
	for key := range p.All() {
		p.Delete(bytes.Clone(key))
		return true
	}
	return false
}
