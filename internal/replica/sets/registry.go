package sets

import (
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// Registry holds a node's sets. It is safe for concurrent use.
type Registry struct {
	Rules
	dir string
	log *slog.Logger
	now func() time.Time

	reclaimer *reclaimer

	mu       sync.Mutex
	sets     map[release.Name]*Set
	refusals map[release.ID]string // why recent releases were refused

	// This has a lock of its own, since a set may notify while it is opened under mu.
	changedMu sync.Mutex
	changed   chan struct{}
}

// Open returns the sets in dir that the rules cover. Others are left alone.
func Open(dir string, rules Rules, log *slog.Logger, now func() time.Time) (*Registry, error) {
	s := &Registry{
		Rules:   rules,
		dir:     dir,
		log:     log,
		now:     now,
		sets:    map[release.Name]*Set{},
		changed: make(chan struct{}),
	}
	s.reclaimer = newReclaimer(s)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	for _, rule := range rules {
		names = append(names, rule.Pattern)
	}
	for _, text := range names {
		name, err := release.ParseName(text)
		if err != nil || rules.For(name) == nil {
			continue // It is a pattern, a stray file, or a set that is no longer carried.
		}
		if _, err := s.Set(name); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Set returns a set that the node carries, even if it has seen no release of it.
func (s *Registry) Set(name release.Name) (*Set, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if set := s.sets[name]; set != nil {
		return set, nil
	}
	if _, err := release.ParseName(string(name)); err != nil {
		return nil, err
	}
	rule := s.For(name)
	if rule == nil {
		return nil, notCarried(name)
	}
	set, err := openSet(s, name, rule)
	if err != nil {
		return nil, err
	}
	s.sets[name] = set
	return set, nil
}

// Find returns a set that is in use, or nil. Unlike Set it creates nothing, so
// it is safe to call with a name from an unsigned message.
func (s *Registry) Find(name release.Name) *Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sets[name]
}

// All returns the sets in the order of their names.
func (s *Registry) All() []*Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.sets), func(a, b *Set) int {
		return strings.Compare(string(a.Name), string(b.Name))
	})
}

// Changed returns a channel that is closed when any set next changes in a way
// that may need work. Call it before looking for work.
func (s *Registry) Changed() <-chan struct{} {
	s.changedMu.Lock()
	defer s.changedMu.Unlock()
	return s.changed
}

func (s *Registry) notify() {
	s.changedMu.Lock()
	defer s.changedMu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
}

// Flush writes the state file of each set. Without it, some objects would be
// sent twice after a restart.
func (s *Registry) Flush() (err error) {
	for _, set := range s.All() {
		err = errors.Join(err, set.Flush())
	}
	return err
}
