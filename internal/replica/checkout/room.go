package checkout

import (
	"bytes"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// diskBlock is the unit in which most filesystems hand out room.
const diskBlock = 4 << 10

// RoomForTree returns the most that a tree takes when it is written out.
func RoomForTree(root tree.Ref) int64 { return root.Bytes + diskBlock*int64(root.Files+root.Dirs) }

// RoomForSpare estimates what the directories of a tree take.
func RoomForSpare(root tree.Ref) int64 {
	const bytesPerName = 64
	return diskBlock*int64(root.Dirs) + bytesPerName*int64(root.Files)
}

// CheckRoom returns a *diskspace.ShortageError if Build cannot fit a tree beside the
// one with which it shares files.
func (m Mirror) CheckRoom(objects tree.Source, root tree.Ref, source LinkSource) error {
	parent := filepath.Dir(string(m))
	sharesUnknownFiles := source.Tree.HasFiles() && !source.Root.Dir
	if RoomForTree(root) <= diskspace.Of(parent).Free || sharesUnknownFiles {
		return nil
	}
	sources, err := findMoved(objects, source.Root, root)
	if err != nil {
		return err
	}
	s := newSizer(objects, sources)
	if err := eachNewFile(objects, source.Root, root, s.addFile); err != nil {
		return err
	}
	return s.check(parent)
}

// checkRoom returns a *diskspace.ShortageError if the plan's files cannot be staged.
func (a *applier) checkRoom(objects tree.Source) error {
	var most int64
	for _, w := range a.writes {
		if w.entry.IsFile() {
			most += w.entry.Ref.Bytes + diskBlock
		}
	}
	mirror := a.top.Path(".")
	if most <= diskspace.Of(mirror).Free {
		return nil
	}
	s := newSizer(objects, a.linkSources)
	for _, w := range a.writes {
		if err := s.addFile(w.entry, w.stamp); err != nil {
			return err
		}
	}
	return s.check(mirror)
}

// sizer adds up the room that new files take. It is close enough that no history is
// given up for a tree that then does not fit, and does not read the files' content.
type sizer struct {
	objects tree.Source
	shared  map[treedir.Inode]bool // a further name of these takes no room
	bytes   int64

	lastChunk tree.Ref
	hole      tree.Ref // a chunk of zeros, if one has been found
}

func newSizer(objects tree.Source, sources linkSources) *sizer {
	s := &sizer{objects: objects, shared: map[treedir.Inode]bool{}}
	for inode := range sources {
		s.shared[inode] = true
	}
	return s
}

// addFile ignores an entry that is not a file. stamp is as for tree.Entry.ModTime.
func (s *sizer) addFile(e *tree.Entry, stamp int64) error {
	inode, isShareable := treedir.InodeOf(e, stamp)
	if !e.IsFile() || s.shared[inode] {
		return nil
	}
	if isShareable {
		s.shared[inode] = true
	}
	var size int64
	err := tree.EachChunk(s.objects, e.Ref, func(chunk tree.Ref) error {
		isHole, err := s.isHole(chunk)
		if !isHole {
			size += chunk.Bytes
		}
		return err
	})
	blocks := (size + diskBlock - 1) / diskBlock
	s.bytes += blocks * diskBlock
	return err
}

// isHole reads a chunk only if it repeats the one before, as those of a long run of
// zeros do.
func (s *sizer) isHole(chunk tree.Ref) (bool, error) {
	isRepeat := chunk == s.lastChunk && chunk.Bytes >= diskBlock
	s.lastChunk = chunk
	if !isRepeat || chunk == s.hole {
		return chunk == s.hole, nil
	}
	err := tree.ReadFile(s.objects, chunk, func(content []byte) error {
		if bytes.Count(content, []byte{0}) == len(content) {
			s.hole = chunk
		}
		return nil
	})
	return chunk == s.hole, err
}

func (s *sizer) check(path string) error {
	if free := diskspace.Of(path).Free; s.bytes > free {
		return &diskspace.ShortageError{Path: path, Needed: s.bytes, Free: free}
	}
	return nil
}
