package sets

import (
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// diskBlock is the unit in which most filesystems hand out room.
const diskBlock = 4 << 10

// roomForTree returns the most that a tree takes when it is written out.
func roomForTree(root tree.Ref) int64 { return root.Bytes + diskBlock*int64(root.Files+root.Dirs) }

// checkRoom returns a *diskspace.ShortageError if a tree cannot fit beside the one
// with which it shares files.
func (c *Checkout) checkRoom(root tree.Ref, source checkout.LinkSource) error {
	space := diskspace.Of(c.parent())
	sharesUnknownFiles := source.Tree.HasFiles() && !source.Root.Dir
	if roomForTree(root) <= space.Free || sharesUnknownFiles {
		return nil
	}
	changed := sizer{objects: c.history.objects.Reader(), counted: map[objects.Prefix]bool{}}
	if err := changed.addDir(root, source.Root); err != nil || changed.bytes <= space.Free {
		return err
	}
	return &diskspace.ShortageError{Path: c.parent(), Needed: changed.bytes, Free: space.Free}
}

// sizer adds up the least room that the new files of a tree take. It counts each
// chunk once, since repeats may be holes or hard links, which take none.
type sizer struct {
	objects tree.Source
	counted map[objects.Prefix]bool
	bytes   int64
}

// addDir adds the files that an older directory, which may be zero, does not have
// under the same name.
func (s *sizer) addDir(dir, older tree.Ref) error {
	olderEntries := tree.Open(s.objects, older)
	return tree.Open(s.objects, dir).Each(func(e *tree.Entry) error {
		olderEntry, err := olderEntries.Seek(e.Name, nil)
		if err != nil {
			return err
		}
		var olderRef tree.Ref
		if olderEntry != nil && olderEntry.Kind == e.Kind {
			olderRef = olderEntry.Ref
		}
		switch {
		case e.Ref == olderRef || e.Ref.Bytes == 0:
			return nil
		case e.Kind == tree.Directory:
			return s.addDir(e.Ref, olderRef)
		}
		return tree.Walk(s.objects, e.Ref, s.addObject)
	})
}

func (s *sizer) addObject(ref tree.Ref) (isNew bool) {
	prefix := objects.PrefixOf(ref.ID)
	if s.counted[prefix] {
		return false
	}
	s.counted[prefix] = true
	if ref.IsChunk() {
		s.bytes += max(ref.Bytes, diskBlock)
	}
	return true
}
