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
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	stateFile   = "state.json"
	stateFormat = 1
)

// savedState is the content of a set's state file.
type savedState struct {
	Format int `json:"format"`

	// These belong to the History.
	Releases  releaseList `json:"releases"`
	Collected time.Time   `json:"collected,omitzero"` // the last garbage collection

	// Each of these belongs to the Sender of its link.
	Links map[pkt.Address]*linkState `json:"links"`

	// These belong to the Checkout.
	Mirror    string         `json:"mirror,omitempty"` // the path at which Shown was last seen
	Parent    checkout.DirID `json:"parent,omitzero"`  // the directory that held that path
	Mount     string         `json:"mount,omitempty"`  // the mount point above the mirror, before anything was shown
	Shown     release.ID     `json:"shown"`
	LastCheck time.Time      `json:"last_check,omitzero"` // when the mirror's files were last read in full

	// This belongs to the releaseHook.
	Hook hookResult `json:"hook,omitzero"`
}

// state is a set's state file and its copy in memory. The parts of a set share
// it, so that one write records a consistent view of all three.
type state struct {
	dir    string
	now    func() time.Time
	notify func() // wakes those who wait on Registry.Changed

	saving sync.Mutex // serialises flush

	mu sync.Mutex
	savedState
	dirty bool // savedState has changed since it was last written
}

// load reads the state file, if there is one. A damaged file is treated as an
// empty one, because the log still has the latest release.
func (s *state) load(rule *Rule, log *slog.Logger) error {
	path := filepath.Join(s.dir, stateFile)
	encoded, err := s.readFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err == nil {
		err := s.decode(encoded, rule)
		if s.Format > stateFormat {
			return fmt.Errorf("%s has format %d and this version reads up to %d; upgrade fnsrelay",
				path, s.Format, stateFormat)
		}
		if err != nil {
			log.Warn("starting from the latest release, since the list of earlier ones is damaged",
				"file", path, "error", err)
			s.savedState = savedState{}
		}
	}
	s.Format = stateFormat
	if s.Links == nil {
		s.Links = map[pkt.Address]*linkState{}
	}
	return nil
}

// readFile reads the state file and makes sure that it is on disk, since the
// process that wrote it may have stopped before the sync.
func (s *state) readFile(path string) ([]byte, error) {
	encoded, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if err := durable.RemoveTemps(s.dir); err != nil {
		return nil, err
	}
	return encoded, durable.SyncDir(s.dir)
}

func (s *savedState) decode(encoded []byte, rule *Rule) error {
	if err := json.Unmarshal(encoded, s); err != nil {
		return err
	}
	for _, r := range s.Releases {
		if r == nil {
			return errors.New("a release is null")
		}
		signed, err := release.Parse([]byte(r.SavedText))
		if err != nil {
			return err
		}
		r.Signed = signed
		r.applyRule(rule)
	}
	s.Releases.sort()
	return nil
}

// update calls change with the lock held, and then wakes those who may have
// work because of it. The next flush saves the change.
func (s *state) update(change func()) {
	s.mu.Lock()
	change()
	s.dirty = true
	s.mu.Unlock()
	s.notify()
}

// read calls get with the lock held, and returns its result.
func read[T any](s *state, get func() T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return get()
}

// latest takes the lock and returns the latest release, or nil.
func (s *state) latest() *knownRelease {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Releases.latest()
}

// unfinished takes the lock and returns the releases that are worth completing.
func (s *state) unfinished() releaseList {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Releases.unfinished(s.now())
}

// flush writes the state file if the state has changed.
func (s *state) flush() error {
	s.saving.Lock()
	defer s.saving.Unlock()

	s.mu.Lock()
	if !s.dirty {
		s.mu.Unlock()
		return nil
	}
	encoded, err := json.Marshal(&s.savedState)
	s.dirty = false
	s.mu.Unlock()

	if err == nil {
		err = s.writeFile(encoded)
	}
	if err != nil {
		s.mu.Lock()
		s.dirty = true
		s.mu.Unlock()
	}
	return err
}

func (s *state) writeFile(encoded []byte) error {
	if err := durable.MkdirAll(s.dir, 0o750); err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(s.dir, stateFile), encoded, 0o600)
}

// isInUse reports whether the mirror shows a release or a link's transfer
// depends on it. Such a release is kept however old it is.
func (s *savedState) isInUse(id release.ID) bool {
	for _, link := range s.Links {
		if link.uses(id) {
			return true
		}
	}
	return id == s.Shown
}
