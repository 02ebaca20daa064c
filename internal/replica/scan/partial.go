package scan

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// ErrNeedsFullList means that a change may have effects beyond the changed paths.
var ErrNeedsFullList = errors.New("the whole directory must be listed")

// A Baseline is what must be known of a listed directory, beside its tree, to list
// only what changes next. It holds nothing for an ordinary file.
type Baseline struct {
	options Options
	dir     string
	// needsFullList is set for a single file, and if a link was followed, since what
	// that leads to can change under another name.
	needsFullList bool
	links         tree.Links
	// hasLinks and hasHardLinks hold the paths of symbolic links and of files with
	// several names, and the directories above them.
	hasLinks     pathSet
	hasHardLinks pathSet
}

type pathSet map[string]bool

func (s pathSet) addWithParents(path string) {
	for ; path != "." && !s[path]; path = filepath.Dir(path) {
		s[path] = true
	}
}

// Baseline returns the baseline for the changes that follow the listing. It may be
// used once the listing has been read, with the tree that came of it.
func (l *Listing) Baseline() *Baseline {
	if l.next != nil {
		return l.next
	}
	b := &Baseline{options: l.options, dir: l.dir, hasHardLinks: pathSet{}}
	b.needsFullList = l.top.kind != tree.Directory
	b.setLinks(linksIn(l.items))
	walk("", l.items, func(dir string, it *item) bool {
		if it.followed {
			b.needsFullList = true
		}
		if it.hasOtherNames {
			b.hasHardLinks.addWithParents(tree.Join(dir, it.name))
		}
		return true
	})
	return b
}

func (b *Baseline) setLinks(links tree.Links) {
	b.links = links
	b.hasLinks = pathSet{}
	for path := range links {
		b.hasLinks.addWithParents(path)
	}
}

// changeTree holds changed paths by their names. It is nil for a path that has
// changed with all below it.
type changeTree map[string]changeTree

func (c changeTree) add(path string) {
	name, rest, isDeeper := strings.Cut(path, "/")
	inner, known := c[name]
	switch {
	case name == ".":
	case !isDeeper:
		c[name] = nil
	case !known:
		c[name] = changeTree{}
		c[name].add(rest)
	case inner != nil:
		inner.add(rest)
	}
}

// ListChanges lists only the given paths of a live tree, with all below them. A path
// whose last name is "." stands for a directory's own mode and time. Reading the
// result over the baseline's tree gives the same tree as reading a full listing. Its
// totals count only what was listed.
func (b *Baseline) ListChanges(ctx context.Context, paths []string) (*Listing, error) {
	if b.needsFullList {
		return nil, ErrNeedsFullList
	}
	changes := changeTree{}
	for _, path := range paths {
		changes.add(path)
	}
	l := newLister(ctx, b.options)
	l.dir = b.dir
	l.top.isPartial = true
	var err error
	l.items, err = l.listChanges(location{fd: unix.AT_FDCWD, name: b.dir}, &l.top, changes)
	err = errors.Join(append(l.refusals, l.handle("", err))...)
	if err != nil {
		return nil, err
	}
	l.next, err = b.after(l.items)
	if err != nil {
		return nil, err
	}
	return l.Listing, nil
}

// listChanges describes a directory, and returns an item for each changed name in it.
func (l *lister) listChanges(at location, dir *item, changes changeTree) ([]item, error) {
	dir.kind = tree.Directory
	fd, err := unix.Openat(at.fd, at.name, dir.openFlags(), 0)
	if err != nil {
		return nil, refusal{err}
	}
	defer func() { _ = unix.Close(fd) }()
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return nil, os.NewSyscallError("fstat", err)
	}
	if err := l.checkFile(&stat); err != nil && at.path != "" {
		return nil, refusal{err}
	}
	dir.describe(&stat, l.began)
	items := make([]item, 0, len(changes))
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		inner := location{fd: fd, name: name, path: tree.Join(at.path, name)}
		it, err := l.examineChange(inner, changes[name])
		if err != nil {
			return nil, err
		}
		items = append(items, it)
	}
	return items, nil
}

// examineChange returns the item for a name that has changed, or has changes below it.
func (l *lister) examineChange(at location, below changeTree) (item, error) {
	if below != nil && !l.options.Excludes(at.path, true) {
		dir := item{name: at.name, isPartial: true}
		children, err := l.listChanges(at, &dir, below)
		if _, isRefused := errors.AsType[refusal](err); !isRefused {
			dir.children = &children
			return dir, err
		}
		// The path is no longer a directory that can be released, so examine it from
		// scratch.
	}
	found, err := l.appendItem(nil, at, item{name: at.name})
	if len(found) == 0 {
		return item{name: at.name, kind: absent}, err
	}
	return found[0], err
}

// after returns the baseline that follows some changed items.
func (b *Baseline) after(changed []item) (*Baseline, error) {
	touchesHardLinks := hasHardLinks(changed)
	hadLinks := pathSet{}
	walk("", changed, func(dir string, it *item) bool {
		if it.isPartial {
			return true
		}
		path := tree.Join(dir, it.name)
		touchesHardLinks = touchesHardLinks || b.hasHardLinks[path]
		if b.hasLinks[path] {
			hadLinks[path] = true
		}
		return false
	})
	if touchesHardLinks {
		return nil, ErrNeedsFullList // Only that finds a file's other names.
	}
	links := linksIn(changed)
	if b.options.Links == LinksKeep || len(links)+len(hadLinks) == 0 {
		return b, nil
	}
	// One link can make another lead out of the tree, so all are checked again.
	for path, target := range b.links {
		if !hadLinks.covers(path) {
			links[path] = target
		}
	}
	if len(links.Outside()) > 0 {
		return nil, ErrNeedsFullList // That refuses or follows them.
	}
	next := *b
	next.setLinks(links)
	return &next, nil
}

// covers reports whether the set holds a path or a directory above it.
func (s pathSet) covers(path string) bool {
	for ; path != "."; path = filepath.Dir(path) {
		if s[path] {
			return true
		}
	}
	return false
}

// fillChanges is Scanner.fill for a directory of which only the changes are listed.
func (r *Scanner) fillChanges(dir openDir, changes []item) func(*tree.Builder) error {
	return func(b *tree.Builder) error {
		for i := range changes {
			it := &changes[i]
			if err := b.KeepBefore(it.name); err != nil {
				return err
			}
			err := r.add(b, dir, it)
			if errors.Is(err, errGone) {
				err = b.Remove(it.name)
			}
			if err != nil {
				return err
			}
		}
		return b.KeepRest()
	}
}
