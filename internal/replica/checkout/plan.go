package checkout

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
)

// plan is the steps that take a mirror in place to a release. In named and
// removals, the path of a directory ends in a slash, as in the journal.
type plan struct {
	writes   []write   // each directory before what is in it
	touches  []write   // files that need only their mode and time
	removals []string  // each directory after what is in it
	dirs     []visited // each directory after what is in it
	named    []string  // paths that the journal may not have yet

	linkSources linkSources
}

// write is a file, a symbolic link or an empty directory to put in the mirror.
type write struct {
	path     string
	entry    *tree.Entry
	stamp    int64
	replaces treedir.Presence
}

// visited is a directory of the release in which something may change.
type visited struct {
	path  string
	entry *tree.Entry
	// setsMode is false if the directory's mode is the operator's to choose,
	// since the release was not made with --archive.
	setsMode bool
}

// planner compares two trees with each other, and with the disk where they differ.
type planner struct {
	plan
	ctx     context.Context
	objects tree.Source
	checker treedir.Checker // it is deep if nothing is known of the mirror's content
}

// makePlan changes nothing. If owned is nil, it takes the mirror to hold u.Shown
// and skips the subtrees that the releases share. Otherwise it reads every file,
// and removes those of the owned paths that the release lacks.
func makePlan(ctx context.Context, top *treedir.Dir, u Update, owned pathSet) (*plan, error) {
	isFull := owned != nil
	p := &planner{ctx: ctx, objects: u.Objects, checker: treedir.Checker{Objects: u.Objects, Deep: isFull}}
	root := pair{after: u.Release.RootEntry()}
	if !isFull {
		root.before = u.Shown.RootEntry()
	}
	if err := p.dir(top, root); err != nil {
		return nil, err
	}
	if isFull {
		slices.Sort(p.named)
		for path := range owned {
			if _, isNamed := slices.BinarySearch(p.named, path); !isNamed {
				p.removals = append(p.removals, path)
			}
		}
	}
	slices.Sort(p.removals)
	for _, w := range p.writes {
		if w.replaces != treedir.IsDir {
			continue
		}
		if err := p.checkRemovable(top, w.path); err != nil {
			return nil, err
		}
	}
	slices.Reverse(p.removals)
	if err := p.checkRights(top); err != nil {
		return nil, err
	}
	// A file whose time is about to change must not be hard-linked first, since the link
	// would get that time too.
	if u.Shown != nil && len(p.touches) == 0 {
		if err := p.findLinkSources(u.Shown.Root); err != nil {
			return nil, err
		}
	}
	return &p.plan, nil
}

// pair is one path in the shown tree and in the next.
type pair struct {
	path          string
	before, after *tree.Entry // before is nil if the path is new
	// These are the greatest stamps on the path, from which files get their times.
	stampBefore, stampAfter int64
}

// dir plans a directory of the release. disk is nil if it has yet to be made.
func (p *planner) dir(disk *treedir.Dir, dir pair) error {
	var before tree.Ref
	hadMode := false
	if dir.before != nil {
		before = dir.before.Ref
		hadMode = dir.before.Attributes.Kept
	}
	each := tree.Diff
	if disk == nil || dir.stampBefore != dir.stampAfter {
		each = tree.Pair // Even entries that are equal have to be written.
	}
	err := each(p.objects, before, dir.after.Ref, func(was, is *tree.Entry) error {
		if err := p.ctx.Err(); err != nil {
			return err
		}
		if was != nil && (is == nil || was.Ref.Dir != is.Ref.Dir) {
			if err := p.remove(dir.path, was); err != nil {
				return err
			}
			was = nil
		}
		if is == nil {
			return nil
		}
		child := pair{path: tree.Join(dir.path, is.Name), before: was, after: is}
		child.stampAfter = max(dir.stampAfter, is.Stamp)
		if was == nil {
			p.named = append(p.named, journalPath(dir.path, is))
		} else {
			child.stampBefore = max(dir.stampBefore, was.Stamp)
		}
		return p.entry(disk, child)
	})
	setsMode := hadMode || dir.after.Attributes.Kept
	p.dirs = append(p.dirs, visited{path: dir.path, entry: dir.after, setsMode: setsMode})
	return err
}

// entry plans one name in the directory parent, which is nil if it has yet to be made.
func (p *planner) entry(parent *treedir.Dir, at pair) (err error) {
	e := at.after
	w := write{path: at.path, entry: e, stamp: at.stampAfter}
	if parent != nil {
		if w.replaces, err = parent.Lookup(e.Name); err != nil {
			return err
		}
	}

	if e.Kind == tree.Directory && w.replaces == treedir.IsDir {
		disk, err := parent.Open(e.Name)
		if err != nil {
			return err
		}
		defer disk.Close()
		return p.dir(disk, at)
	}
	if e.Kind == tree.Directory {
		p.writes = append(p.writes, w)
		return p.dir(nil, at)
	}

	if w.replaces == treedir.IsOther && p.checker.Deep {
		// A file that cannot be read is written anew.
		if fault, err := p.checker.Check(parent, e.Name, e, w.stamp); err == nil && fault == "" {
			return nil
		}
		if p.checker.LacksOnlyAttributes(parent, e.Name, e) {
			p.touches = append(p.touches, w)
			return nil
		}
	}
	p.writes = append(p.writes, w)
	return nil
}

// remove plans the removal of an entry of the shown tree, with all below it.
func (p *planner) remove(dir string, e *tree.Entry) error {
	add := func(path string) { p.removals = append(p.removals, path) }
	add(journalPath(dir, e))
	return eachPath(p.objects, tree.Join(dir, e.Name), e.Ref, add)
}

// checkRemovable makes sure that a directory which a file is to replace holds only paths
// that came from releases. The removals must be sorted.
func (p *planner) checkRemovable(top *treedir.Dir, path string) error {
	dir, err := top.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Names()
	if err != nil {
		return err
	}
	for _, name := range names {
		presence, err := dir.Lookup(name)
		if err != nil {
			return err
		}
		inner := tree.Join(path, name)
		if presence == treedir.IsDir {
			if err := p.checkRemovable(top, inner); err != nil {
				return err
			}
			inner += "/"
		}
		if _, isOurs := slices.BinarySearch(p.removals, inner); !isOurs {
			return fmt.Errorf("%q belongs to no release, and lies in a directory that is to become a file; "+
				"move it away", dir.Path(name))
		}
	}
	return nil
}

// checkRights makes sure that the node's user may write the release. To find that
// out half-way would leave the mirror between two releases.
func (p *plan) checkRights(top *treedir.Dir) error {
	parents := map[string]bool{}
	for _, w := range p.writes {
		parent, _ := splitPath(w.path)
		parents[parent] = true
	}
	for _, path := range slices.Sorted(maps.Keys(parents)) {
		if err := checkRight(top, path, false); err != nil {
			return err
		}
	}
	for _, v := range p.dirs {
		if !v.setsMode {
			continue
		}
		if err := checkRight(top, v.path, true); err != nil {
			return err
		}
	}
	return nil
}

// checkRight passes a directory that has yet to be made, since the node will own it.
func checkRight(top *treedir.Dir, path string, setsMode bool) error {
	dir, err := top.Open(path)
	if isGone(err) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	const hint = "give the mirror's directories to the node's user with chown"
	switch {
	case dir.IsForbidden():
		return fmt.Errorf("the node may not write in %q; %s", dir.Path("."), hint)
	case setsMode && !dir.IsOwned():
		return fmt.Errorf("only the owner of %q may set its mode and time, as --archive asks; %s", dir.Path("."), hint)
	}
	return nil
}

func journalPath(dir string, e *tree.Entry) string {
	if e.Kind == tree.Directory {
		return tree.Join(dir, e.Name) + "/"
	}
	return tree.Join(dir, e.Name)
}

// eachPath visits all below a directory, by the paths that the journal uses.
func eachPath(objects tree.Source, path string, dir tree.Ref, visit func(path string)) error {
	return tree.Open(objects, dir).Each(func(e *tree.Entry) error {
		visit(journalPath(path, e))
		return eachPath(objects, tree.Join(path, e.Name), e.Ref, visit)
	})
}
