package store

import (
	"encoding/json"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Tx is a transaction. Byte slices that it returns are valid until it ends.
// Its writes return no errors: the first one fails the commit.
type Tx struct {
	bolt  *bolt.Tx
	log   *bolt.Bucket
	index finder
	rules change.Rules

	err      error
	dirty    bool        // something was written
	newWork  bool        // for a mirror or a link
	standing *Generation // if it was changed
	past     pendingPast
	pools    map[string]*Table
	tallies  map[string]tally
	keyCache map[change.Area][]change.KeyID
}

func (s *Store) newTx(tx *bolt.Tx) *Tx {
	return &Tx{bolt: tx, rules: s.rules, log: tx.Bucket(logBucket), index: finder{bucket: tx.Bucket(indexBucket)}}
}

// View runs read on a snapshot. Keep it short: it holds back the reuse of pages.
func (s *Store) View(read func(*Tx) error) error {
	return s.guard(func() error {
		return s.db.View(func(tx *bolt.Tx) error { return read(s.newTx(tx)) })
	})
}

// Read is View for a function that returns a value.
func Read[T any](s *Store, read func(*Tx) T) (T, error) {
	var value T
	err := s.View(func(tx *Tx) error {
		value = read(tx)
		return nil
	})
	return value, err
}

// Update runs write in one transaction, which is on disk when Update returns
// nil. After an error it may be on disk or not. One that writes nothing costs
// no sync.
func (s *Store) Update(write func(*Tx) error) error {
	return s.guard(func() error {
		boltTx, err := s.db.Begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = boltTx.Rollback() }() // does nothing after a commit
		tx := s.newTx(boltTx)
		tx.log.FillPercent = 1 // only ever appended to
		tx.index.bucket.FillPercent = 0.9
		if err := write(tx); err != nil {
			return err
		}
		tx.flushPast()
		tx.flushTallies()
		if tx.err != nil || !tx.dirty {
			return tx.err
		}
		if tx.newWork {
			defer s.announce()
		}
		err = durable.Step(durable.OpCommit, s.path, boltTx.Commit)
		if err == nil && tx.standing != nil {
			s.filling.Store(tx.standing.Bootstrapping)
		}
		return err
	})
}

// Rules returns the rules that the store was opened with.
func (tx *Tx) Rules() change.Rules { return tx.rules }

// NotifyOnCommit wakes the links after the commit, as a new log entry does.
func (tx *Tx) NotifyOnCommit() { tx.newWork = true }

func (tx *Tx) wrote(err error) {
	tx.dirty = true
	if tx.err == nil {
		tx.err = err
	}
}

// Load returns the value saved under key, or the zero value.
func Load[T any](tx *Tx, key string) T {
	var value T
	if stored := tx.bolt.Bucket(metaBucket).Get([]byte(key)); stored != nil {
		if err := json.Unmarshal(unseal(stored), &value); err != nil {
			panic(corruption(key + ": " + err.Error()))
		}
	}
	return value
}

// Save keeps a small value, such as a cursor, under key.
func Save[T any](tx *Tx, key string, value T) {
	encoded, err := json.Marshal(value)
	tx.wrote(errors.Join(err, tx.bolt.Bucket(metaBucket).Put([]byte(key), seal(encoded))))
}
