package store

import (
	"errors"
	"io"

	bolt "go.etcd.io/bbolt"
)

// CopyTo writes a consistent copy of the store to a new file. It does not sync it.
func (s *Store) CopyTo(path string) error {
	return s.View(func(tx *Tx) error { return tx.bolt.CopyFile(path, 0o600) })
}

// WriteTo writes a consistent copy of the store. Pages are not reused until it
// returns, so a slow w makes the store's file grow.
func (s *Store) WriteTo(w io.Writer) (size int64, err error) {
	err = s.View(func(tx *Tx) error {
		size, err = tx.bolt.WriteTo(w)
		return err
	})
	return size, err
}

// MarkAsBackup marks a copy as stale, so that it is recognised as a backup even
// if it is later written over the file that it was taken from.
func MarkAsBackup(path string) error {
	db, err := bolt.Open(path, 0o600, options())
	if err != nil {
		return err
	}
	s := newStore(path, nil)
	s.db = db
	err = s.Update(func(tx *Tx) error {
		tx.MarkStale(tx.Log.Head())
		return nil
	})
	return errors.Join(err, s.Close())
}
