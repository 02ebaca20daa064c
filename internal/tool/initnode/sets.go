package initnode

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// holderName is a directory of the service's, inside one that the service may not
// write to, such as /var/www. It holds the mirrors that are to appear there:
//
//	/var/www/shop -> .fnsrelay/shop -> .shop.trees/RELEASE
//
// The service can thus switch releases with no right to the neighbouring sites.
const holderName = ".fnsrelay"

// set prepares the mirror for an option NAME[=PATH], and returns its table without keys.
func (b *builder) set(option string, inPlace bool) setTable {
	name, path, _ := strings.Cut(option, "=")
	if path == "" {
		return setTable{Name: name}
	}
	path = b.inData(path)
	isPattern := strings.Contains(name, "*")
	switch {
	case isPattern:
		b.makeWrittenDir(path, mirrorDir)
	case inPlace:
		b.noteAdoption(name, path)
		b.makeWrittenDir(path, mirrorTree)
	default:
		b.noteAdoption(name, path)
		path = b.linkedMirror(path)
	}
	return setTable{Name: name, Mirror: b.relative(path), InPlace: inPlace}
}

func (b *builder) noteAdoption(name, path string) {
	entries, _ := os.ReadDir(path)
	// A setup that was killed may have moved the directory already.
	moved := filepath.Join(filepath.Dir(path), holderName, filepath.Base(path))
	if len(entries) > 0 && (isDir(path) || isDir(moved)) {
		b.notef(`%s goes on showing the files that it has. Once a release has arrived, `+
			`switch to it with "fnsrelay adopt %s".`, path, name)
	}
}

// linkedMirror prepares the directory in which the daemon will keep a set's link, and
// returns the path of that link.
func (b *builder) linkedMirror(path string) string {
	parent := filepath.Dir(path)
	inHolder := filepath.Join(holderName, filepath.Base(path))
	if target, _ := os.Readlink(path); target == inHolder {
		// An earlier node on this machine has left it.
		return b.linkedMirror(filepath.Join(parent, inHolder))
	}
	if _, err := checkout.Mirror(path).Shown(); err != nil && !isDir(path) {
		b.fail(OptionsError{err})
	}
	needsHolder := b.service != nil && exists(parent) && !b.service.may(mayWrite, parent)
	if !needsHolder {
		b.makeWrittenDir(parent, mirrorDir)
		return path
	}
	mirror := filepath.Join(parent, inHolder)
	b.makeWrittenDir(filepath.Dir(mirror), mirrorDir)
	b.notef("%s leads to %s, so that the service needs no right to write in %s.", path, inHolder, parent)
	if exists(path) {
		b.lastSteps = append(b.lastSteps, func() { b.moveBehindLink(path, inHolder) })
	} else {
		b.symlink(inHolder, path)
	}
	return mirror
}

// moveBehindLink moves a directory to a target, which is relative to its parent, and
// leaves a link in its place. Both happen in one step, so a reader misses nothing.
func (b *builder) moveBehindLink(path, target string) {
	if link := findLinkUpwards(path); link != "" {
		b.fail(fmt.Errorf("%s leads out of its site by a relative path, and would break if the site moved; "+
			"use --in-place, which keeps the directory", link))
	}
	moved := filepath.Join(filepath.Dir(path), target)
	b.symlink(target, moved)
	if b.err != nil {
		return
	}
	if err := durable.Exchange(path, moved); err != nil {
		b.fail(fmt.Errorf("cannot put a link in the place of %s (%w); use --in-place, which keeps the directory", path, err))
		return
	}
	b.undoSteps = append(b.undoSteps, func() error { return durable.Exchange(path, moved) })
	b.fail(durable.SyncDir(filepath.Dir(moved)))
	b.fail(durable.SyncDir(filepath.Dir(path)))
}

// findLinkUpwards returns a symbolic link in a tree that leads out of it by "..", or "".
func findLinkUpwards(dir string) (found string) {
	_ = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type() == fs.ModeSymlink {
			target, _ := os.Readlink(filepath.Join(dir, name))
			if !filepath.IsAbs(target) && !filepath.IsLocal(filepath.Join(filepath.Dir(name), target)) {
				found = filepath.Join(dir, name)
				return fs.SkipAll
			}
		}
		return nil
	})
	return found
}

// isDir reports whether path is a directory, and not a link to one.
func isDir(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}
