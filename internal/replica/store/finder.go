package store

import (
	"bytes"

	bolt "go.etcd.io/bbolt"
)

// A finder is a bucket that is quick to say that a key is absent, which is asked
// several times over for each new record. Add to the bucket only through put.
type finder struct {
	bucket *bolt.Bucket // nil holds nothing
	cursor *bolt.Cursor // bbolt's Get would allocate one each time

	// The last miss showed that there is no key from missed up to next, or to the
	// end if that is nil. An empty missed says nothing.
	missed, next []byte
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
	f.missed, f.next = append(f.missed[:0], key...), found
	return nil
}

func (f *finder) isInGap(key []byte) bool {
	return len(f.missed) > 0 && bytes.Compare(f.missed, key) <= 0 && (f.next == nil || bytes.Compare(key, f.next) < 0)
}

func (f *finder) put(key, value []byte) error {
	f.missed = f.missed[:0]
	return f.bucket.Put(key, value)
}
