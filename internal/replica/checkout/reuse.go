package checkout

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
)

// bytesPerEntry is about how much can be written in the time that it takes to
// look at one entry of a tree.
const bytesPerEntry = 256

// findLinkSources gives each write the path of an equal file in the shown tree, if
// there is one. A renamed file or a further hard link then takes no room.
//
// Only a release made with --archive has such files, since any other gives a new
// name a new time. The search is left out if it would cost more than it can save.
func (p *planner) findLinkSources(shown tree.Ref) error {
	s := sourceSearch{objects: p.objects, wanted: map[treedir.Inode]*write{}, smallest: shown.Bytes}
	var wantedBytes int64
	for i := range p.writes {
		w := &p.writes[i]
		inode, isShareable := treedir.InodeOf(w.entry, w.stamp)
		if !isShareable || !w.entry.Attributes.Kept || s.wanted[inode] != nil {
			continue // Later writes of one inode are linked to the first.
		}
		s.wanted[inode] = w
		s.smallest = min(s.smallest, w.entry.Ref.Bytes)
		wantedBytes += w.entry.Ref.Bytes
	}
	if wantedBytes <= bytesPerEntry*int64(shown.Files) {
		return nil
	}
	return s.dir("", shown)
}

// sourceSearch looks through a tree for files that are about to be written.
type sourceSearch struct {
	objects  tree.Source
	wanted   map[treedir.Inode]*write
	smallest int64 // a directory with fewer bytes has none of them
}

func (s *sourceSearch) dir(path string, dir tree.Ref) error {
	if dir.Bytes < s.smallest {
		return nil
	}
	return tree.Open(s.objects, dir).Each(func(e *tree.Entry) error {
		if e.Kind == tree.Directory {
			return s.dir(tree.Join(path, e.Name), e.Ref)
		}
		inode, isShareable := treedir.InodeOf(e, 0)
		if w := s.wanted[inode]; isShareable && w != nil {
			w.linkSource = tree.Join(path, e.Name)
		}
		return nil
	})
}

// stageLink stages a write as a hard link of its source, and reports whether that
// has worked. It reads the file, which another program may have changed.
func (a *applier) stageLink(checker *treedir.Checker, name string, w write) bool {
	if w.linkSource == "" {
		return false
	}
	parent, sourceName := splitPath(w.linkSource)
	err := a.inDir(parent, func(dir *treedir.Dir) error { return dir.Link(sourceName, a.staging, name) })
	if err != nil {
		return false
	}
	if fault, err := checker.Check(a.staging, name, w.entry, w.stamp); err == nil && fault == "" {
		return true
	}
	_ = a.staging.Remove(name) // If it stays, writing the file fails.
	return false
}

// splitPath splits a path of a tree into its directory's path and its last name.
func splitPath(path string) (parent, name string) {
	slash := strings.LastIndexByte(path, '/')
	return path[:max(slash, 0)], path[slash+1:]
}
