package sets

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Set is one set on one node. It is safe for concurrent use.
type Set struct {
	Name release.Name

	shelf   *Registry
	rule    *Rule
	dir     string
	objects *objects.Store
	mirror  checkout.Mirror // "" for none
	log     *slog.Logger
	now     func() time.Time
	retry   chan struct{} // cuts short the pause after a failure

	// The locks are taken in the order in which they stand here.
	patrolling sync.Mutex
	patrol     patrol

	tending    sync.Mutex    // held for slow work: surveys, building a tree, collection
	staged     checkout.Tree // built and not yet shown
	linkSynced bool
	rested     time.Time // when Upkeep may walk the trees again

	arriving sync.RWMutex // shared by arrivals, so that a collection sees all or none of one
	doubted  atomic.Bool  // an object of a whole release could not be read

	saving sync.Mutex

	mu sync.Mutex
	memory
	unsaved     bool
	trouble     error      // of the last Advance
	attempted   release.ID // the latest release at that Advance
	attemptedAt time.Time
	lastParcel  time.Time
	busyUntil   time.Time // a publisher counts on the objects that are here
}

const stateFile, stateFormat = "state.json", 1

// memory is what a set keeps on disk besides its objects.
type memory struct {
	Format   int                   `json:"format"`
	Releases history               `json:"releases"`
	Lines    map[pkt.Address]*line `json:"links"`

	Mirror    string     `json:"mirror,omitempty"` // where Shown was last seen
	Shown     release.ID `json:"shown"`
	LastCheck time.Time  `json:"last_check,omitzero"`
	Collected time.Time  `json:"collected,omitzero"`
}

func openSet(shelf *Registry, name release.Name, rule *Rule) (*Set, error) {
	dir := filepath.Join(shelf.dir, string(name))
	s := &Set{Name: name, shelf: shelf, rule: rule, dir: dir, objects: objects.Open(filepath.Join(dir, "packs"), shelf.now),
		mirror: checkout.Mirror(rule.MirrorOf(name)), log: shelf.log.With("set", name), now: shelf.now, retry: make(chan struct{}, 1)}
	path := filepath.Join(dir, stateFile)
	saved, err := os.ReadFile(path)
	if err == nil {
		// Whoever wrote it may have stopped short of the sync.
		err = errors.Join(durable.RemoveTemps(dir), durable.SyncDir(dir))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err == nil {
		if err := s.recall(saved); s.Format > stateFormat {
			return nil, fmt.Errorf("%s has format %d and this version reads up to %d; upgrade fnsrelay", path, s.Format, stateFormat)
		} else if err != nil {
			s.log.Warn("starting from the latest release, since the list of earlier ones is damaged", "file", path, "error", err)
			s.memory = memory{}
		}
	}
	if s.Format = stateFormat; s.Lines == nil {
		s.Lines = map[pkt.Address]*line{}
	}
	if s.Mirror != string(s.mirror) {
		s.Mirror, s.Shown, s.LastCheck = "", release.ID{}, time.Time{}
	}
	for _, root := range s.Releases.roots() {
		if err := s.objects.Pin(root); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Set) recall(saved []byte) (err error) {
	if err := json.Unmarshal(saved, &s.memory); err != nil {
		return err
	}
	for _, h := range s.Releases {
		if h == nil {
			return errors.New("a release is null")
		}
		if h.Signed, err = release.Parse([]byte(h.Saved)); err != nil {
			return err
		}
		h.trusted = s.rule.Trusts(h.Signer)
	}
	s.Releases.sort()
	return nil
}

// change amends the memory, which the next Flush saves, and wakes those who
// may have work because of it.
func (s *Set) change(amend func()) {
	s.mu.Lock()
	amend()
	s.unsaved = true
	s.mu.Unlock()
	s.shelf.announce()
}

// view reads the memory.
func view[T any](s *Set, read func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return read()
}

// Flush puts the set's memory on disk, if it has changed.
func (s *Set) Flush() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	if !s.unsaved {
		s.mu.Unlock()
		return nil
	}
	encoded, err := json.Marshal(&s.memory)
	s.unsaved = false
	s.mu.Unlock()
	if err == nil {
		err = s.writeFile(stateFile, encoded)
	}
	if err != nil {
		s.mu.Lock()
		s.unsaved = true
		s.mu.Unlock()
	}
	return err
}

func (s *Set) writeFile(name string, content []byte) error {
	if err := durable.MkdirAll(s.dir, 0o750); err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(s.dir, name), content, 0o600)
}

// Reader returns a reader of the set's objects.
func (s *Set) Reader() *objects.Reader { return s.objects.Reader() }

// suspect passes on an error from reading a whole release. If the objects are
// at fault, the next Advance finds out which releases need them fetched again.
func (s *Set) suspect(err error) error {
	if errors.Is(err, tree.ErrMissing) || errors.Is(err, objects.ErrDamaged) {
		s.doubted.Store(true)
		s.shelf.announce()
	}
	return err
}
