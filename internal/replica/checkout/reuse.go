package checkout

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
)

// bytesPerEntry is about how much can be written in the time that it takes to
// look at one entry of a tree.
const bytesPerEntry = 256

// linkSources has, for files that are about to be written, the path of an equal file in
// the shown tree. A renamed file or a further hard link then takes no room.
//
// Only a release made with --archive has such files, since any other gives a new
// name a new time.
type linkSources map[treedir.Inode]string

// pathOf returns "" if an entry has no source.
func (sources linkSources) pathOf(e *tree.Entry, stamp int64) string {
	inode, _ := treedir.InodeOf(e, stamp)
	return sources[inode]
}

// findLinkSources finds those of a plan's writes.
func (p *planner) findLinkSources(shown tree.Ref) (err error) {
	search := newSourceSearch(p.objects, shown)
	for _, w := range p.writes {
		search.want(w.entry, w.stamp)
	}
	p.linkSources, err = search.run()
	return err
}

// findMoved finds the link sources of the files that are new in a tree. shown may be zero.
func findMoved(objects tree.Source, shown, root tree.Ref) (linkSources, error) {
	if shown.Features&tree.HasAttributes == 0 {
		return linkSources{}, nil
	}
	search := newSourceSearch(objects, shown)
	err := eachNewFile(objects, shown, root, func(e *tree.Entry, stamp int64) error {
		search.want(e, stamp)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return search.run()
}

// eachNewFile visits the files of a tree that another, which may be zero, does not have
// under the same name. It gives each the greatest stamp on its directory's path.
func eachNewFile(objects tree.Source, before, after tree.Ref, visit func(e *tree.Entry, stamp int64) error) error {
	var walk func(before, after tree.Ref, stamp int64) error
	walk = func(before, after tree.Ref, stamp int64) error {
		return tree.Diff(objects, before, after, func(was, is *tree.Entry) error {
			switch {
			case is == nil:
				return nil
			case was != nil && was.Ref == is.Ref && was.Attributes == is.Attributes:
				return nil // Another stamp need not mean another time.
			case is.IsFile():
				return visit(is, stamp)
			case is.Ref.Dir && was != nil && was.Ref.Dir:
				return walk(was.Ref, is.Ref, max(stamp, is.Stamp))
			case is.Ref.Dir:
				return walk(tree.Ref{}, is.Ref, max(stamp, is.Stamp))
			}
			return nil
		})
	}
	return walk(before, after, 0)
}

// sourceSearch looks through the shown tree for files that are about to be written.
type sourceSearch struct {
	objects     tree.Source
	shown       tree.Ref
	wanted      map[treedir.Inode]bool
	wantedBytes int64
	smallest    int64 // a directory with fewer bytes has none of them
	found       linkSources
}

func newSourceSearch(objects tree.Source, shown tree.Ref) *sourceSearch {
	return &sourceSearch{
		objects:  objects,
		shown:    shown,
		wanted:   map[treedir.Inode]bool{},
		smallest: shown.Bytes,
		found:    linkSources{},
	}
}

func (s *sourceSearch) want(e *tree.Entry, stamp int64) {
	inode, isShareable := treedir.InodeOf(e, stamp)
	if isShareable && e.Attributes.Kept && !s.wanted[inode] {
		s.wanted[inode] = true
		s.wantedBytes += e.Ref.Bytes
		s.smallest = min(s.smallest, e.Ref.Bytes)
	}
}

// run finds nothing if the search would cost more than it can save.
func (s *sourceSearch) run() (linkSources, error) {
	if s.wantedBytes <= bytesPerEntry*int64(s.shown.Files) {
		return s.found, nil
	}
	return s.found, s.dir("", s.shown)
}

func (s *sourceSearch) dir(path string, dir tree.Ref) error {
	if dir.Bytes < s.smallest {
		return nil
	}
	return tree.Open(s.objects, dir).Each(func(e *tree.Entry) error {
		if e.Kind == tree.Directory {
			return s.dir(tree.Join(path, e.Name), e.Ref)
		}
		if inode, _ := treedir.InodeOf(e, 0); s.wanted[inode] {
			s.found[inode] = tree.Join(path, e.Name)
		}
		return nil
	})
}

// tryLinkMoved is tryLink for a file that the link source has under another name.
func (b *builder) tryLinkMoved(dir *directory, e *tree.Entry) bool {
	source := b.moved.pathOf(e, dir.stamp)
	if source == "" || b.sourceTop == nil {
		return false
	}
	parent, name := splitPath(source)
	sourceDir, err := b.sourceTop.Open(parent)
	if err != nil {
		return false
	}
	defer sourceDir.Close()
	return b.linkIfIntact(sourceDir, name, dir, e)
}

// stageLink stages a write as a hard link of its source, and reports whether that
// has worked. It reads the file, which another program may have changed.
func (a *applier) stageLink(checker *treedir.Checker, name string, w write) bool {
	source := a.linkSources.pathOf(w.entry, w.stamp)
	if source == "" {
		return false
	}
	parent, sourceName := splitPath(source)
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
