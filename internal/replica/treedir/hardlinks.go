package treedir

import (
	"io/fs"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// HardLinks lets the files of a tree that are equal in content, mode and time
// share one inode. Files that are hard links at the source thus take the room of
// one, although a tree does not say which they are. Files of less than a block are
// left out, since they would cost much memory to save little room.
//
// It is safe for concurrent use, and its zero value is ready.
type HardLinks struct {
	mu    sync.Mutex
	first map[Inode]*firstCopy
}

// MinSharedSize is the size of the smallest file whose names become hard links.
const MinSharedSize = blockSize

// Inode is all that the names of one file have in common.
type Inode struct {
	content tree.ID
	mode    fs.FileMode
	modTime int64
}

// InodeOf returns the Inode of an entry, unless that is not a file or is too small
// to share. stamp is as for tree.Entry.ModTime.
func InodeOf(e *tree.Entry, stamp int64) (inode Inode, isShareable bool) {
	if !e.IsFile() || e.Ref.Bytes < MinSharedSize {
		return Inode{}, false
	}
	return Inode{content: e.Ref.ID, mode: e.Mode(), modTime: e.ModTime(stamp).UnixNano()}, true
}

// firstCopy is the file that equal ones are linked to.
type firstCopy struct {
	written sync.Mutex // is held until the file is whole
	dir     string     // its directory's path below the top
	name    string
}

// Place is where a file is to be written.
type Place struct {
	Top     *Dir   // the same for all files that may share an inode
	Dir     *Dir   // Top, or a directory below it
	DirPath string // the path from Top to Dir
	Name    string
}

// Share links a file to an equal one that it has been given before. If there is
// none, or the link cannot be made, it calls write to create the file. stamp is as
// for tree.Entry.ModTime. After an error from write, the caller must give up the
// files that it has shared.
func (h *HardLinks) Share(at Place, e *tree.Entry, stamp int64, write func() error) error {
	key, isShareable := InodeOf(e, stamp)
	if !isShareable {
		return write()
	}
	first := h.lockFirst(key)
	defer first.written.Unlock()
	if first.name != "" && first.linkTo(at) == nil {
		return nil
	}
	// An inode has a limit on its links, so later ones are made to this copy.
	first.dir = at.DirPath
	first.name = at.Name
	return write()
}

// lockFirst returns the first copy of a file, locked.
func (h *HardLinks) lockFirst(key Inode) (first *firstCopy) {
	h.mu.Lock()
	if h.first == nil {
		h.first = map[Inode]*firstCopy{}
	}
	first = h.first[key]
	if first == nil {
		first = &firstCopy{}
		h.first[key] = first
	}
	h.mu.Unlock()
	first.written.Lock()
	return first
}

func (f *firstCopy) linkTo(at Place) error {
	dir, err := at.Top.Open(f.dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Link(f.name, at.Dir, at.Name)
}
