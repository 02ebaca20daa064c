package scan

import "github.com/fnsrelay/fnsrelay/internal/format/tree"

// Exposed returns the paths that not everybody may read at the source, but will be
// able to on a mirror. A directory's path ends in a slash, and stands for all in it.
// The top directory is "./", and stands only for itself.
func (l *Listing) Exposed() []string {
	if l.options.Archive {
		return nil
	}
	isPrivate := func(_ string, it *item) bool {
		switch it.kind {
		case tree.Directory:
			return !it.isPartial && it.mode&0o005 != 0o005
		case tree.File, tree.Executable:
			return it.mode&0o004 == 0
		}
		return false
	}
	var paths []string
	if isPrivate("", &l.top) {
		paths = append(paths, "./")
	}
	return append(paths, l.topmost(isPrivate)...)
}

// Matching returns the paths that some patterns would leave out. A directory's path
// ends in a slash, and stands for all in it.
func (l *Listing) Matching(patterns []Pattern) []string {
	if len(patterns) == 0 {
		return nil
	}
	return l.topmost(func(dir string, it *item) bool {
		return matchesAny(patterns, tree.Join(dir, it.name), it.kind == tree.Directory)
	})
}

// topmost returns the paths of the items that match, but not of those below them.
func (l *Listing) topmost(matches func(dir string, it *item) bool) (paths []string) {
	walk("", l.items, func(dir string, it *item) bool {
		if !matches(dir, it) {
			return true
		}
		path := tree.Join(dir, it.name)
		if it.kind == tree.Directory {
			path += "/"
		}
		paths = append(paths, path)
		return false
	})
	return paths
}
