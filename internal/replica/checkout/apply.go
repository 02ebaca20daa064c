package checkout

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// MaxSingleSyncs is how many files or directories are synced one by one. More are
// cheaper to sync with their filesystem, but that waits for other programs' writes.
// Only tests change it.
var MaxSingleSyncs = 32

// applier carries out a plan in a mirror in place.
type applier struct {
	*plan
	top         *treedir.Dir
	stagingPath string
	// syncsEverything also puts on disk what an interrupted update left unsynced.
	syncsEverything bool

	staging  *treedir.Dir
	open     *treedir.Dir // the directory that was last changed
	openPath string
	unsynced map[string]bool // directories whose names have changed
}

// close removes what is still staged. If that fails, the next update does it.
func (a *applier) close() {
	a.closeDir()
	if a.staging != nil {
		a.staging.Close()
	}
	_ = treedir.RemoveAll(a.stagingPath)
}

func (a *applier) closeDir() {
	if a.open != nil {
		a.open.Close()
		a.open = nil
	}
}

// stage puts all new content on disk outside the mirror's tree. Each write is
// named by its position in the plan.
func (a *applier) stage(ctx context.Context, objects tree.Source) (err error) {
	if err := treedir.RemoveAll(a.stagingPath); err != nil {
		return err
	}
	if err := a.checkRoom(objects); err != nil {
		return err
	}
	if err := os.Mkdir(a.stagingPath, 0o700); err != nil {
		return err
	}
	if a.staging, err = treedir.Open(a.stagingPath); err != nil {
		return err
	}
	writer := treedir.Writer{Objects: objects, Sync: len(a.writes) <= MaxSingleSyncs || !durable.CanSyncAll}
	writeAll := func() error {
		var hardLinks treedir.HardLinks
		checker := treedir.Checker{Objects: objects, Deep: true}
		for i, w := range a.writes {
			place := treedir.Place{Top: a.staging, Dir: a.staging, Name: strconv.Itoa(i)}
			err := hardLinks.Share(place, w.entry, w.stamp, func() error {
				if w.entry.Kind == tree.Directory {
					return a.stageDir(place.Name, w.entry)
				}
				if a.stageLink(&checker, place.Name, w) {
					return nil
				}
				return writer.Write(ctx, a.staging, place.Name, w.entry, w.stamp)
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
	if writer.Sync {
		return writeAll()
	}
	return durable.SyncAfter(a.stagingPath, writeAll)
}

// stageDir makes an empty directory, so that it has its mode when it appears.
func (a *applier) stageDir(name string, e *tree.Entry) error {
	dir, err := a.staging.Mkdir(name)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := dir.Finish(e); err != nil {
		return err
	}
	return dir.AllowWriting()
}

// commit moves what is staged into the mirror. New names come first and removals
// last, so that an index never names a file that is not there. Changed files go
// deepest first, since an index usually lies above what it describes.
func (a *applier) commit() error {
	a.unsynced = map[string]bool{}
	var added, changed []int
	for i, w := range a.writes {
		if w.replaces == treedir.Absent || w.entry.Kind == tree.Directory {
			added = append(added, i)
		} else {
			changed = append(changed, i)
		}
	}
	depth := func(i int) int { return strings.Count(a.writes[i].path, "/") }
	slices.SortStableFunc(changed, func(i, j int) int { return cmp.Compare(depth(j), depth(i)) })

	for _, phase := range [][]int{added, changed} {
		for _, i := range phase {
			if err := a.put(i); err != nil {
				return err
			}
		}
		if err := a.sync(); err != nil {
			return err
		}
	}
	for _, path := range a.removals {
		if err := a.remove(path); err != nil {
			return err
		}
	}
	if err := a.setAttributes(); err != nil {
		return err
	}
	if err := a.finishDirs(); err != nil {
		return err
	}
	if a.syncsEverything && durable.CanSyncAll {
		return a.syncFilesystem()
	}
	return a.sync()
}

// put renames one staged write into the mirror.
func (a *applier) put(i int) error {
	w := a.writes[i]
	var err error
	if w.replaces == treedir.IsDir {
		err = a.removeTree(w.path + "/")
	} else if w.replaces == treedir.IsOther && w.entry.Kind == tree.Directory {
		err = a.remove(w.path)
	}
	if err != nil {
		return err
	}
	dir, name, err := a.parentOf(w.path)
	if err != nil {
		return err
	}
	return a.staging.Rename(strconv.Itoa(i), dir, name)
}

// removeTree removes a directory ahead of the other removals.
func (a *applier) removeTree(dir string) error {
	for _, path := range a.removals {
		if !strings.HasPrefix(path, dir) {
			continue
		}
		if err := a.remove(path); err != nil {
			return err
		}
	}
	return a.remove(dir)
}

// remove removes a path of the journal. It leaves what has another type by now,
// and a directory that holds other programs' files.
func (a *applier) remove(path string) error {
	path, wasDir := strings.CutSuffix(path, "/")
	dir, name, err := a.parentOf(path)
	if isGone(err) {
		return nil
	} else if err != nil {
		return err
	}
	presence, err := dir.Lookup(name)
	switch {
	case presence == treedir.IsOther && !wasDir:
		return dir.Remove(name)
	case presence == treedir.IsDir && wasDir:
		err = dir.RemoveDir(name)
		if errors.Is(err, fs.ErrExist) || errors.Is(err, syscall.EBUSY) {
			return nil // It is not empty, or something is mounted on it.
		}
	}
	return err
}

// isGone reports whether opening a directory failed because there is none.
func isGone(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)
}

// parentOf returns the directory that holds a path, ready to be changed, and the
// name in it. The directory stays open until the next call.
func (a *applier) parentOf(path string) (dir *treedir.Dir, name string, err error) {
	parent, name := splitPath(path)
	if a.open == nil || a.openPath != parent {
		a.closeDir()
		if a.open, err = a.top.Open(parent); err != nil {
			return nil, "", err
		}
		a.openPath = parent
		if err := a.open.AllowWriting(); err != nil {
			return nil, "", err
		}
	}
	a.unsynced[parent] = true
	return a.open, name, nil
}

// setAttributes sets the mode and time of the files whose content is already right.
func (a *applier) setAttributes() error {
	// Only an update that ends by syncing the filesystem has such files.
	writer := treedir.Writer{Sync: !durable.CanSyncAll}
	for _, w := range a.touches {
		parent, name := splitPath(w.path)
		err := a.inDir(parent, func(dir *treedir.Dir) error { return writer.SetAttributes(dir, name, w.entry, w.stamp) })
		if err != nil {
			return err
		}
	}
	return nil
}

// finishDirs sets the directories' modes and times, for a release made with --archive.
func (a *applier) finishDirs() error {
	for _, v := range a.dirs {
		if v.setsMode || a.syncsEverything {
			a.unsynced[v.path] = true
		}
		if !v.setsMode {
			continue
		}
		if err := a.inDir(v.path, func(dir *treedir.Dir) error { return dir.Finish(v.entry) }); err != nil {
			return err
		}
	}
	return nil
}

func (a *applier) inDir(path string, do func(*treedir.Dir) error) error {
	dir, err := a.top.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return do(dir)
}

// sync puts the changed directories on disk.
func (a *applier) sync() error {
	defer clear(a.unsynced)
	if len(a.unsynced) > MaxSingleSyncs && durable.CanSyncAll {
		return a.syncFilesystem()
	}
	for _, path := range slices.Sorted(maps.Keys(a.unsynced)) {
		if err := a.inDir(path, (*treedir.Dir).Sync); err != nil && !isGone(err) {
			return err
		}
	}
	return nil
}

func (a *applier) syncFilesystem() error {
	return durable.SyncAfter(a.stagingPath, func() error { return nil })
}
