package store

import (
	"bytes"

	bolt "go.etcd.io/bbolt"
)

// A finder is a bucket that remembers the gap between keys in which its last
// lookup missed. Storing a new record looks up several absent keys that sort close
// together, and all but the first then need no search. Add to the bucket only
// through put.
type finder struct {
	bucket *bolt.Bucket // nil is an empty bucket
	cursor *bolt.Cursor // reused, since bbolt's Get would allocate one each time

	// The bucket has no key from gapStart up to, but not including, gapEnd. An empty
	// gapStart means that no gap is known, and a nil gapEnd that it has no end.
	gapStart, gapEnd []byte
}

func (f *finder) get(key []byte) []byte {
	if f.bucket == nil || f.isInGap(key) {
		return nil
	}
	if f.cursor == nil {
		f.cursor = f.bucket.Cursor()
	}
	found, value := f.cursor.Seek(key)
	if bytes.Equal(found, key) {
		return value
	}
	f.gapStart = append(f.gapStart[:0], key...)
	f.gapEnd = found
	return nil
}

func (f *finder) isInGap(key []byte) bool {
	if len(f.gapStart) == 0 || bytes.Compare(key, f.gapStart) < 0 {
		return false
	}
	return f.gapEnd == nil || bytes.Compare(key, f.gapEnd) < 0
}

func (f *finder) put(key, value []byte) error {
	f.gapStart = f.gapStart[:0]
	return f.bucket.Put(key, value)
}
