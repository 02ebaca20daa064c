// Package store is a node's source of truth. It holds the latest change for each
// name in a log that is ordered by a local sequence number. Beside the log it
// keeps an index by name, digests for reconciliation, a history, and tables for
// other packages. All of them are reached through a Tx.
//
// The store keeps these consistent with each other. Package intake decides which
// change is the latest.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Format is the version of the layout that this code reads and writes. Format 2
// adds forms of change that a reader of format 1 would misread. A store of format
// 1 is upgraded when it gets the first such change.
const Format = 2

// Errors of Open.
var (
	ErrLocked = errors.New("the store is in use by another fnsrelay process")
	ErrNewer  = errors.New("the store was written by a newer fnsrelay")
)

var (
	metaBucket         = []byte("meta")    // the format; JSON values by key
	logBucket          = []byte("log")     // sequence number → Entry
	indexBucket        = []byte("index")   // slot → Version
	certificatesBucket = []byte("urgent")  // sequence numbers of the entries in certificate areas
	keysBucket         = []byte("keys")    // keyring → current key IDs
	countersBucket     = []byte("tallies") // digests and counts
	tablesBucket       = []byte("pools")   // a nested bucket for each Table

	formatKey = []byte("format")
)

// Store is an open database. It is safe for concurrent use.
type Store struct {
	db    *bolt.DB
	path  string
	rules change.Rules

	bootstrapping atomic.Bool

	mu      sync.Mutex // guards changed
	changed chan struct{}

	damage   chan error
	reported sync.Once // sends on damage
}

func newStore(path string, rules change.Rules) *Store {
	return &Store{
		path:    path,
		rules:   rules,
		changed: make(chan struct{}),
		damage:  make(chan error, 1),
	}
}

// Open opens the store at path, and creates it if there is none. A newer or
// damaged file is left as it is.
func Open(path string, rules change.Rules) (*Store, error) {
	info, err := os.Stat(path)
	if err == nil && info.Size() == 0 {
		return nil, damaged(path, "the file is empty")
	}
	if errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, fmt.Errorf("making the store: %w", err)
		}
	}
	s := newStore(path, rules)
	// Opening for writing may itself write, so check the file first.
	if err := s.checkReadOnly(); err != nil {
		return nil, err
	}
	opts := options()
	opts.InitialMmapSize = mapSize()
	if err := s.open(opts); err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	removeErr := durable.RemoveTemps(dir)
	// No commit is durable unless the file's name is, and the process that created
	// the file may have stopped before it synced the directory.
	syncErr := durable.SyncDir(dir)
	generationErr := s.checkGeneration()
	if err := errors.Join(removeErr, syncErr, generationErr); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// checkReadOnly checks the file's format without writing to it, and closes it again.
func (s *Store) checkReadOnly() error {
	opts := options()
	opts.ReadOnly = true
	if err := s.open(opts); err != nil {
		return err
	}
	err := s.guard(func() error { return s.db.View(s.checkFormat) })
	return errors.Join(err, s.Close())
}

func options() *bolt.Options {
	return &bolt.Options{
		Timeout:      time.Millisecond, // Callers retry, and may find a daemon meanwhile.
		FreelistType: bolt.FreelistMapType,
		PageSize:     4 << 10, // Each commit rewrites several pages, so larger ones are slower.
		NoStatistics: true,
	}
}

func (s *Store) open(opts *bolt.Options) error {
	err := s.guard(func() (err error) {
		s.db, err = bolt.Open(s.path, 0o600, opts)
		return err
	})
	_, fromSystem := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return ErrLocked
	case err == nil, fromSystem, errors.Is(err, ErrDamaged), isErrno(err):
		return err
	}
	return damaged(s.path, err.Error())
}

// mapSize is the address space to take at once, since a remap would wait for
// every reader. It leaves most of a "ulimit -v" to the rest of the program.
func mapSize() int {
	size := uint64(1) << (22 + 6*strconv.IntSize/32) // 16 GiB, or 256 MiB on a 32-bit system
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_AS, &limit) == nil {
		size = min(size, limit.Cur/8)
	}
	return int(size)
}

// create builds the file under another name, because a power cut during
// bbolt's first write would leave one that cannot be opened.
func create(path string) error {
	temp, err := durable.CreateTemp(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := temp.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(temp.Name(), 0o600, options())
	if err != nil {
		return err
	}
	err = durable.Step(durable.OpCommit, temp.Name(), func() error { return db.Update(createBuckets) })
	err = errors.Join(err, db.Close())
	if err != nil {
		return err
	}
	err = durable.RenameNew(temp.Name(), path)
	if _, statErr := os.Stat(path); statErr == nil {
		return nil // Either the rename worked, or another process created the store first.
	}
	return err
}

var buckets = [][]byte{metaBucket, logBucket, indexBucket, certificatesBucket, keysBucket, countersBucket, tablesBucket}

func createBuckets(tx *bolt.Tx) error {
	for _, name := range buckets {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	generation, err := json.Marshal(Generation{Bootstrapping: true})
	if err != nil {
		return err
	}
	meta := tx.Bucket(metaBucket)
	if err := meta.Put([]byte(generationKey), seal(generation)); err != nil {
		return err
	}
	return meta.Put(formatKey, []byte(strconv.Itoa(Format)))
}

func (s *Store) checkFormat(tx *bolt.Tx) error {
	if info, err := os.Stat(s.path); err == nil && info.Size() < tx.Size() {
		return damaged(s.path, "the file is cut short")
	}
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return damaged(s.path, "it is not an fnsrelay store")
	}
	format, err := strconv.Atoi(string(meta.Get(formatKey)))
	if err != nil {
		return damaged(s.path, "it names no format")
	}
	if format > Format {
		return fmt.Errorf("%w: %s has format %d and this version reads up to %d; "+
			"it was left untouched, so upgrade fnsrelay",
			ErrNewer, s.path, format, Format)
	}
	for _, name := range buckets {
		if tx.Bucket(name) == nil {
			return damaged(s.path, "it has no "+string(name))
		}
	}
	return nil
}

// Close waits for open transactions and releases the file.
func (s *Store) Close() error { return s.db.Close() }

// Changed returns a channel that is closed by the next commit that gives a
// mirror or a link something to do. Call it before looking for work.
func (s *Store) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed
}

func (s *Store) notifyChanged() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
}
