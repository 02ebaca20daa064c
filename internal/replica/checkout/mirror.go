// Package checkout keeps the mirror of a set. That is either a plain directory,
// which [InPlace] changes file by file, or else a symbolic link to a directory that
// holds one release, whole, and that never changes while it is shown.
//
//	www/shop -> .shop.trees/1797724800000-9f86d081884c7d65-3194a70a-k3v6q2
//
// A new tree comes with a symbolic link, TREE.link, and is shown by renaming that
// link to the mirror's path. Once another tree has taken its place, the empty file
// TREE.left records since when. A withdrawn set has no link; the name of the
// marker "withdrawn-TREE" beside the trees says which release withdrew it.
package checkout

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Grace is how long a tree stays for its readers after another is shown.
const Grace = time.Minute

const (
	linkSuffix = ".link"
	leftSuffix = ".left"
	// withdrawnPrefix starts the name of a withdrawal's marker. Earlier versions
	// wrote the rest of the name into a file that was called just "withdrawn".
	withdrawnPrefix = "withdrawn"
)

// Mirror is the path of the link. One goroutine at a time may change it.
type Mirror string

// Tree is a release written out. Its name includes the release's ID and signer,
// so that a node that has lost its state never switches to an older release.
type Tree struct {
	Release   release.ID
	signer    string
	name      string
	withdrawn bool
}

// HasFiles reports whether the tree is neither the zero Tree nor a withdrawal.
func (t Tree) HasFiles() bool { return t.name != "" && !t.withdrawn }

func signerOf(key ed25519.PublicKey) string { return fmt.Sprintf("%x", []byte(key[:4])) }

// SignedBy reports whether the tree's release was signed with the key.
func (t Tree) SignedBy(key ed25519.PublicKey) bool { return t.signer == signerOf(key) }

func newTree(r *release.Signed) Tree {
	signer := signerOf(r.Signer)
	// The random suffix lets a repair write the same release beside the shown one.
	suffix := strings.ToLower(rand.Text()[:6])
	return Tree{
		Release:   r.ID,
		signer:    signer,
		name:      fmt.Sprintf("%s-%s-%s", r.ID, signer, suffix),
		withdrawn: r.Withdraws(),
	}
}

func parseTree(name string) (t Tree, ok bool) {
	fields := strings.Split(name, "-")
	if len(fields) != 4 {
		return Tree{}, false
	}
	id := fields[0] + "-" + fields[1]
	if err := t.Release.UnmarshalText([]byte(id)); err != nil {
		return Tree{}, false
	}
	t.signer = fields[2]
	t.name = name
	return t, true
}

func (m Mirror) parent() string     { return filepath.Dir(string(m)) }
func (m Mirror) treesName() string  { return "." + filepath.Base(string(m)) + ".trees" }
func (m Mirror) trees() string      { return filepath.Join(m.parent(), m.treesName()) }
func (m Mirror) path(t Tree) string { return filepath.Join(m.trees(), t.name) }

// Shown returns the tree that the link leads to, or the zero Tree. It is an
// error if something that we did not make is at the link's path.
func (m Mirror) Shown() (Tree, error) {
	target, err := os.Readlink(string(m))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return m.withdrawal(), nil
	case errors.Is(err, syscall.EINVAL): // It is not a symbolic link.
		return Tree{}, m.errForeign()
	case err != nil:
		return Tree{}, err
	}
	name, inTrees := strings.CutPrefix(target, m.treesName()+"/")
	t, isTree := parseTree(name)
	if !inTrees || !isTree {
		return Tree{}, m.errForeign()
	}
	if _, err := os.Stat(m.path(t)); errors.Is(err, fs.ErrNotExist) {
		return Tree{}, nil
	}
	return t, nil
}

// withdrawal returns the last withdrawal that was shown, or the zero Tree.
func (m Mirror) withdrawal() Tree {
	marker := m.withdrawalMarker()
	name, isInName := strings.CutPrefix(filepath.Base(marker), withdrawnPrefix+"-")
	if !isInName {
		content, _ := os.ReadFile(marker)
		name = string(content)
	}
	t, ok := parseTree(name)
	t.withdrawn = ok
	return t
}

// withdrawalMarker returns the path of the last withdrawal's marker, or "".
func (m Mirror) withdrawalMarker() (path string) {
	entries, _ := os.ReadDir(m.trees())
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), withdrawnPrefix) {
			path = filepath.Join(m.trees(), entry.Name())
		}
	}
	return path
}

// Show switches to a tree from Build. The switch is on disk after Sync.
func (m Mirror) Show(t Tree) error {
	if _, err := m.Shown(); err != nil {
		return err
	}
	if !t.withdrawn {
		return durable.Rename(m.path(t)+linkSuffix, string(m))
	}
	if err := m.markWithdrawn(t); err != nil {
		return err
	}
	return durable.SyncDir(m.trees())
}

// markWithdrawn takes the link away and leaves a marker. The link itself, or else
// the last marker, becomes the new marker, since a rename works on a full disk.
func (m Mirror) markWithdrawn(t Tree) error {
	marker := filepath.Join(m.trees(), withdrawnPrefix+"-"+t.name)
	lastMarker := m.withdrawalMarker()
	if lastMarker != "" {
		if err := durable.Rename(lastMarker, marker); err != nil {
			return err
		}
	}
	switch {
	case exists(string(m)):
		return durable.Rename(string(m), marker)
	case lastMarker == "":
		return durable.WriteFile(marker, nil, 0o600)
	}
	return nil
}

// Sync puts the link on disk.
func (m Mirror) Sync() error {
	if err := durable.SyncDir(m.parent()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Prune removes the trees that were never shown, except for next, and those that
// were replaced more than Grace ago. It leaves the spares alone. Call Sync first.
func (m Mirror) Prune(next Tree, now time.Time, spares ...Tree) error {
	return m.prune(append([]Tree{next}, spares...), func(t Tree) error { return m.retire(t, now) })
}

// PruneAll is Prune with no time for readers to leave a replaced tree.
func (m Mirror) PruneAll(next Tree) error { return m.prune([]Tree{next}, m.remove) }

// PruneUnshown removes only the trees that were never shown, except for next. It
// needs no Sync.
func (m Mirror) PruneUnshown(next Tree) error {
	return m.prune([]Tree{next}, func(Tree) error { return nil })
}

// prune removes the trees that were never shown, and calls replaced for those
// that once were, except for those to keep. It goes on after an error, and returns
// the first.
func (m Mirror) prune(keep []Tree, replaced func(Tree) error) error {
	entries, err := os.ReadDir(m.trees())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	shown, shownErr := m.Shown()
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		t, isTree := parseTree(name)
		switch {
		case !isTree || t == shown || slices.Contains(keep, t):
		case exists(m.path(t)+linkSuffix) || !exists(m.path(t)):
			err = cmp.Or(err, m.remove(t))
		case shownErr == nil: // Otherwise someone else's link may lead to it.
			err = cmp.Or(err, replaced(t))
		}
	}
	return err
}

// retire starts the grace period of a replaced tree, or removes the tree if it
// has had it.
func (m Mirror) retire(t Tree, now time.Time) error {
	path := m.path(t)
	marker, err := os.Lstat(path + leftSuffix)
	if err != nil {
		writeErr := os.WriteFile(path+leftSuffix, nil, 0o644)
		timeErr := os.Chtimes(path+leftSuffix, now, now)
		return errors.Join(writeErr, timeErr)
	}
	if now.Sub(marker.ModTime()).Abs() > Grace {
		return m.remove(t)
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func (m Mirror) remove(t Tree) error {
	path := m.path(t)
	if err := treedir.RemoveAll(path); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return errors.Join(os.RemoveAll(path+linkSuffix), os.RemoveAll(path+leftSuffix))
}
