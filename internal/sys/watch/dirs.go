package watch

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/fsnotify/fsnotify"
)

// watchedDirs holds a watch on each directory of a tree.
type watchedDirs struct {
	notify   *fsnotify.Watcher
	addDir   func(*fsnotify.Watcher, string) error
	leaveOut Filter

	top     string // absolute, and without links
	topInfo fs.FileInfo
	mounts  []string
	byPath  map[string]*watchedDir
	byInode map[inode]string
}

type watchedDir struct {
	inode   inode
	subdirs map[string]bool // their paths
}

type inode struct{ device, number uint64 }

func inodeOf(info fs.FileInfo) inode {
	stat := info.Sys().(*syscall.Stat_t)
	return inode{device: uint64(stat.Dev), number: stat.Ino} //nolint:unconvert // Dev has 32 bits on some systems.
}

func watchDirs(top string, leaveOut Filter, addDir func(*fsnotify.Watcher, string) error) (d *watchedDirs, err error) {
	d = &watchedDirs{addDir: addDir, leaveOut: leaveOut, byPath: map[string]*watchedDir{}, byInode: map[inode]string{}}
	if d.top, err = resolve(top); err != nil {
		return nil, err
	}
	// These come first. If either changes during the walk, the next check sees it.
	d.mounts = ReadMounts().Holding(d.top, leaveOut)
	if d.topInfo, err = os.Stat(d.top); err != nil {
		return nil, err
	}
	if d.notify, err = fsnotify.NewWatcher(); err != nil {
		return nil, err
	}
	if d.topInfo.IsDir() {
		err = d.add(".")
	} else {
		err = addDir(d.notify, d.top)
	}
	if err != nil {
		return nil, errors.Join(err, d.notify.Close())
	}
	return d, nil
}

func resolve(name string) (string, error) {
	absolute, err := filepath.Abs(name)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(absolute)
}

// areAt reports whether the watched tree is still the one at a path.
func (d *watchedDirs) areAt(top string) bool {
	info, err := os.Stat(top)
	if err != nil || !os.SameFile(info, d.topInfo) {
		return false
	}
	// A filesystem that was unmounted and mounted again looks the same, but its
	// watches are gone.
	hasAllWatches := len(d.notify.WatchList()) >= max(len(d.byPath), 1)
	return hasAllWatches && slices.Equal(d.mounts, ReadMounts().Holding(d.top, d.leaveOut))
}

// add watches a directory and those below it. It does nothing for other files, and
// passes over what it cannot read, which a scan reports.
func (d *watchedDirs) add(name string) error {
	full := filepath.Join(d.top, name)
	info, err := os.Lstat(full)
	isDir := err == nil && info.IsDir()
	isLeftOut := name != "." && d.leaveOut(name, true)
	if !isDir || isLeftOut {
		return nil
	}
	// A directory has one watch. If it has been moved here, and that event is still
	// to come, its watch would go on reporting the old path.
	if former, isWatched := d.byInode[inodeOf(info)]; isWatched {
		if former == "." || strings.HasPrefix(name, former+"/") {
			return nil // It is mounted inside itself.
		}
		d.remove(former)
	}
	err = d.addDir(d.notify, full)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return nil
	} else if err != nil {
		return err
	}
	d.record(name, inodeOf(info))
	for _, subdir := range subdirsOf(full) {
		if err := d.add(path.Join(name, subdir)); err != nil {
			return err
		}
	}
	return nil
}

func (d *watchedDirs) record(name string, id inode) {
	if parent := d.byPath[path.Dir(name)]; parent != nil {
		if parent.subdirs == nil {
			parent.subdirs = map[string]bool{}
		}
		parent.subdirs[name] = true
	}
	d.byPath[name] = &watchedDir{inode: id}
	d.byInode[id] = name
}

// remove ends the watches on a directory and those below it, if there are any.
func (d *watchedDirs) remove(name string) {
	dir := d.byPath[name]
	if dir == nil {
		return
	}
	for subdir := range dir.subdirs {
		d.remove(subdir)
	}
	_ = d.notify.Remove(filepath.Join(d.top, name)) // It may have ended with the directory.
	delete(d.byPath, name)
	delete(d.byInode, dir.inode)
	if parent := d.byPath[path.Dir(name)]; parent != nil {
		delete(parent.subdirs, name)
	}
}

// subdirsOf returns the names of the directories in one, as far as it can be read.
func subdirsOf(dir string) (names []string) {
	listing, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil
	}
	defer listing.Close()
	for err == nil {
		var entries []fs.DirEntry
		entries, err = listing.ReadDir(4096)
		for _, entry := range entries {
			if entry.IsDir() {
				names = append(names, entry.Name())
			}
		}
	}
	return names
}
