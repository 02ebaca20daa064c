package sets

import (
	"crypto/ed25519"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// DefaultMaxSize is the size of a set for which no limit is configured.
const DefaultMaxSize = 16 << 30

// Rule is the settings of one set, or of all that a pattern matches.
type Rule struct {
	Pattern   string
	Keys      []ed25519.PublicKey // who may release
	Mirror    string              // optional; for a pattern, the parent of the mirrors
	InPlace   bool                // the mirror is a plain directory, not a link
	OnRelease []string            // a program and its arguments, to run after each switch
	// OutsideLinks lets the mirror show symbolic links that can lead out of it.
	OutsideLinks bool
	MaxSize      int64
	Keep         int // how many releases to keep; 0 means DefaultKeep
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

// Admit returns nil if the node takes a release, or else the reason why not.
func (rules Rules) Admit(r *release.Release) error {
	rule := rules.For(r.Set)
	switch {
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
