// Package checkout keeps the mirror of a set: a symbolic link to a directory that
// holds one release, whole, and that never changes while it is shown.
//
//	www/shop -> .shop.trees/1797724800000-9f86d081884c7d65-3194a70a-k3v6q2
//
// Beside a tree lies TREE.link until it is shown, which is by renaming that, and
// TREE.left once another has taken its place. A withdrawn set has no link, and the
// file "withdrawn" there says by which release.
package checkout

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Grace is how long a tree stays for its readers after another is shown.
const Grace = time.Minute

const linkSuffix, leftSuffix, withdrawnFile = ".link", ".left", "withdrawn"

// Mirror is the path of the link. One goroutine at a time may change it.
type Mirror string

// Tree is a release written out. Its name says which, so that a mirror can tell
// a node that has lost its state what not to go back from.
type Tree struct {
	Release   release.ID
	signer    string
	name      string
	withdrawn bool
}

// HasFiles is false of the zero Tree, and of a withdrawal.
func (t Tree) HasFiles() bool { return t.name != "" && !t.withdrawn }

func signerOf(key ed25519.PublicKey) string { return fmt.Sprintf("%x", []byte(key[:4])) }

// SignedBy reports whether the tree's release was signed with the key.
func (t Tree) SignedBy(key ed25519.PublicKey) bool { return t.signer == signerOf(key) }

func newTree(r *release.Signed) Tree {
	signer := signerOf(r.Signer)
	return Tree{r.ID, signer, fmt.Sprintf("%s-%s-%s", r.ID, signer, strings.ToLower(rand.Text()[:6])), r.Withdraws()}
}

func parseTree(name string) (t Tree, ok bool) {
	fields := strings.Split(name, "-")
	if len(fields) != 4 || t.Release.UnmarshalText([]byte(fields[0]+"-"+fields[1])) != nil {
		return Tree{}, false
	}
	t.signer, t.name = fields[2], name
	return t, true
}

func (m Mirror) parent() string     { return filepath.Dir(string(m)) }
func (m Mirror) treesName() string  { return "." + filepath.Base(string(m)) + ".trees" }
func (m Mirror) trees() string      { return filepath.Join(m.parent(), m.treesName()) }
func (m Mirror) path(t Tree) string { return filepath.Join(m.trees(), t.name) }

// Shown returns the tree that the link leads to, or the zero Tree. It is an
// error if something that we did not make has the link's place.
func (m Mirror) Shown() (Tree, error) {
	target, err := os.Readlink(string(m))
	name, inTrees := strings.CutPrefix(target, m.treesName()+"/")
	t, isTree := parseTree(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		marked, _ := os.ReadFile(filepath.Join(m.trees(), withdrawnFile))
		t, isTree = parseTree(string(marked))
		t.withdrawn = isTree
		return t, nil
	case errors.Is(err, syscall.EINVAL), err == nil && (!inTrees || !isTree):
		return Tree{}, fmt.Errorf("%s is there already, and is not fnsrelay's link, so it is left as it is; to let the set take its place, "+
			"move it aside (mv %[1]s %[1]s.old), after releasing it if its files are to stay", m)
	case err != nil:
		return Tree{}, err
	}
	if _, err := os.Stat(m.path(t)); errors.Is(err, fs.ErrNotExist) {
		return Tree{}, nil
	}
	return t, nil
}

// IsReachable reports whether the directory that holds the link exists.
func (m Mirror) IsReachable() bool {
	_, err := os.Stat(m.parent())
	return !errors.Is(err, fs.ErrNotExist)
}

// Show switches to a tree from Build. The switch is on disk after Sync.
func (m Mirror) Show(t Tree) error {
	if _, err := m.Shown(); err != nil {
		return err
	}
	if !t.withdrawn {
		return durable.Rename(m.path(t)+linkSuffix, string(m))
	}
	if err := durable.WriteFile(filepath.Join(m.trees(), withdrawnFile), []byte(t.name), 0o600); err != nil {
		return err
	}
	return durable.Remove(string(m))
}

// Sync puts the link on disk.
func (m Mirror) Sync() error {
	if !m.IsReachable() {
		return nil
	}
	return durable.SyncDir(m.parent())
}

// Prune removes the trees that were never shown, but for next, and those that
// were left more than Grace ago. The link must be on disk.
func (m Mirror) Prune(next Tree, now time.Time) error {
	shown, err := m.Shown()
	if err != nil {
		return err
	}
	entries, err := os.ReadDir(m.trees())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		if t, ok := parseTree(name); ok && t != shown && t != next {
			err = errors.Join(err, m.retire(t, now))
		}
	}
	return err
}

func (m Mirror) retire(t Tree, now time.Time) error {
	path := m.path(t)
	_, noLink := os.Lstat(path + linkSuffix)
	_, noTree := os.Lstat(path)
	left, notLeft := os.Lstat(path + leftSuffix)
	switch {
	case noLink == nil, noTree != nil, notLeft == nil && now.Sub(left.ModTime()).Abs() > Grace:
		return m.remove(t)
	case notLeft != nil:
		return errors.Join(os.WriteFile(path+leftSuffix, nil, 0o644), os.Chtimes(path+leftSuffix, now, now))
	}
	return nil
}

func (m Mirror) remove(t Tree) error {
	path := m.path(t)
	if err := os.RemoveAll(path); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(path+linkSuffix), os.RemoveAll(path+leftSuffix))
}
