// Package sets is a node's copy of its sets: the releases that it keeps, their
// objects, which release its mirror shows, and what each link has yet to get.
//
// The text of the latest release travels in the log like any change. Objects
// follow in parcels, each of which carries the release that it serves.
package sets

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// DefaultMaxSize is the size of a set for which no limit is configured.
const DefaultMaxSize = 16 << 30

// Rule is the settings of one set, or of all that a pattern matches.
type Rule struct {
	Pattern string
	Keys    []ed25519.PublicKey // who may release
	Mirror  string              // optional; for a pattern, the parent of the mirrors
	MaxSize int64
}

// IsPattern reports whether the rule is for more than one name.
func (r *Rule) IsPattern() bool { return strings.Contains(r.Pattern, "*") }

// Trusts reports whether the holder of a key may release.
func (r *Rule) Trusts(key ed25519.PublicKey) bool {
	return slices.ContainsFunc(r.Keys, func(listed ed25519.PublicKey) bool { return listed.Equal(key) })
}

// MirrorOf returns where a set is shown, or "".
func (r *Rule) MirrorOf(name release.Name) string {
	if r.Mirror != "" && r.IsPattern() {
		return filepath.Join(r.Mirror, string(name))
	}
	return r.Mirror
}

// Rules says which sets a node carries.
type Rules []Rule

// For returns the rule that names a set, or else the first that matches it, or nil.
func (rules Rules) For(name release.Name) (found *Rule) {
	for i := range rules {
		if rules[i].Pattern == string(name) {
			return &rules[i]
		}
		if matches, _ := path.Match(rules[i].Pattern, string(name)); matches && found == nil {
			found = &rules[i]
		}
	}
	return found
}

// Admit says why the node does not take a release.
func (rules Rules) Admit(r *release.Release) error {
	switch rule := rules.For(r.Set); {
	case rule == nil:
		return notCarried(r.Set)
	case !rule.Trusts(r.Signer):
		return fmt.Errorf("the key is not one that may release %s; list its public key in the keys of that [[set]]", r.Set)
	case r.Root.Bytes > rule.MaxSize:
		return fmt.Errorf("the release of %s has %s, and the limit here is %s; raise max_size in its [[set]]",
			r.Set, humanize.IBytes(uint64(r.Root.Bytes)), humanize.IBytes(uint64(rule.MaxSize)))
	}
	return nil
}

func notCarried(name release.Name) error {
	return fmt.Errorf("this node does not carry the set %s; add a [[set]] with that name", name)
}

// Registry holds a node's sets. It is safe for concurrent use.
type Registry struct {
	Rules
	dir string
	log *slog.Logger
	now func() time.Time

	mu       sync.Mutex
	sets     map[release.Name]*Set
	refusals map[release.ID]string // lately, and why
	changed  chan struct{}
}

// Open returns the sets in dir that the rules cover. Others are left alone.
func Open(dir string, rules Rules, log *slog.Logger, now func() time.Time) (*Registry, error) {
	s := &Registry{Rules: rules, dir: dir, log: log, now: now, sets: map[release.Name]*Set{}, changed: make(chan struct{})}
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
		if name, err := release.ParseName(text); err == nil && rules.For(name) != nil {
			if _, err := s.Set(name); err != nil {
				return nil, err
			}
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
	rule := s.For(name)
	if _, err := release.ParseName(string(name)); err != nil {
		return nil, err
	} else if rule == nil {
		return nil, notCarried(name)
	}
	set, err := openSet(s, name, rule)
	if err == nil {
		s.sets[name] = set
	}
	return set, err
}

// Find returns a set that is in use, or nil. Unlike Set it is safe with names
// that nobody has signed.
func (s *Registry) Find(name release.Name) *Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sets[name]
}

// All returns the sets in the order of their names.
func (s *Registry) All() []*Set {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.sets), func(a, b *Set) int { return strings.Compare(string(a.Name), string(b.Name)) })
}

// Changed returns a channel that is closed when a set next gives someone
// something to do. Call it before looking for work.
func (s *Registry) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed
}

func (s *Registry) announce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
}

// Flush saves how far each set has got. Without it a restart sends some objects twice.
func (s *Registry) Flush() (err error) {
	for _, set := range s.All() {
		err = errors.Join(err, set.Flush())
	}
	return err
}
