package store

import (
	"encoding/json"
	bolt "go.etcd.io/bbolt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Tx is a transaction. Its exported fields are its parts, each with one job.
//
// Byte slices that it returns are valid until it ends. Its writes return no
// errors; the first write that fails makes the commit fail.
type Tx struct {
	Log      Log
	Index    Index
	Keys     Keys
	Counts   Counts
	Cursors  Cursors
	Priority Priority
	History  History
	Stats    Stats

	bolt     *bolt.Tx
	rules    change.Rules
	counters counters
	tables   map[string]*Table

	err        error       // of the first write that failed
	dirty      bool        // something was written
	newWork    bool        // a mirror or a link has something to do after the commit
	generation *Generation // nil unless it was changed
}

func (s *Store) newTx(boltTx *bolt.Tx) *Tx {
	tx := &Tx{bolt: boltTx, rules: s.rules}
	tx.Log = Log{tx: tx, bucket: boltTx.Bucket(logBucket)}
	tx.Index = Index{tx: tx, slots: boltTx.Bucket(indexBucket)}
	tx.Keys = Keys{tx: tx}
	tx.Counts = Counts{tx: tx}
	tx.Cursors = Cursors{tx: tx}
	tx.Priority = Priority{tx: tx}
	tx.History = History{tx: tx, replaced: replacedEntries{tx: tx}}
	tx.Stats = Stats{tx: tx}
	tx.counters = counters{tx: tx}
	return tx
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
		tx.Log.bucket.FillPercent = 1 // Entries are only ever added at the end.
		tx.Index.slots.FillPercent = 0.9
		if err := write(tx); err != nil {
			return err
		}
		tx.History.flush()
		tx.counters.flush()
		if tx.err != nil || !tx.dirty {
			return tx.err
		}
		if tx.newWork {
			defer s.notifyChanged()
		}
		err = durable.Step(durable.OpCommit, s.path, boltTx.Commit)
		if err == nil && tx.generation != nil {
			s.bootstrapping.Store(tx.generation.Bootstrapping)
		}
		return err
	})
}

// Rules returns the rules that the store was opened with.
func (tx *Tx) Rules() change.Rules { return tx.rules }

// NotifyOnCommit wakes the links after the commit, as a new log entry does.
func (tx *Tx) NotifyOnCommit() { tx.newWork = true }

func (tx *Tx) meta() *bolt.Bucket { return tx.bolt.Bucket(metaBucket) }

// wrote must be given the result of every write.
func (tx *Tx) wrote(err error) {
	tx.dirty = true
	if tx.err == nil {
		tx.err = err
	}
}

// Load returns the value saved under key, or the zero value.
func Load[T any](tx *Tx, key string) T {
	var value T
	if stored := tx.meta().Get([]byte(key)); stored != nil {
		if err := json.Unmarshal(unseal(stored), &value); err != nil {
			panic(corruption(key + ": " + err.Error()))
		}
	}
	return value
}

// Save keeps a small value, such as a cursor, under key.
func Save[T any](tx *Tx, key string, value T) {
	encoded, err := json.Marshal(value)
	tx.wrote(err)
	tx.wrote(tx.meta().Put([]byte(key), seal(encoded)))
}
