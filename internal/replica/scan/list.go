// Package scan turns a directory into a tree. It first lists everything, so that
// what cannot be released is refused before anything is read, and then reads
// only the files that have changed.
package scan

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Options says what a listing may hold.
type Options struct {
	Exclude []Pattern
	MaxSize int64 // of all files together
	// Secrets are files and directories that must not be released by mistake.
	Secrets []string
	Links   LinkPolicy
	Archive bool // keep modes and modification times
	// Live takes each file as it is when it is read, and leaves out those that have
	// gone by then. Without it, any change fails the scan.
	Live bool
}

// Excludes reports whether a pattern leaves out a path.
func (o *Options) Excludes(path string, isDir bool) bool { return matchesAny(o.Exclude, path, isDir) }

// Equal reports whether two sets of options give the same listings.
func (o *Options) Equal(other *Options) bool {
	samePatterns := slices.EqualFunc(o.Exclude, other.Exclude, func(a, b Pattern) bool { return a.text == b.text })
	sameLimits := o.MaxSize == other.MaxSize && slices.Equal(o.Secrets, other.Secrets)
	sameModes := o.Links == other.Links && o.Archive == other.Archive && o.Live == other.Live
	return samePatterns && sameLimits && sameModes
}

// Listing is what a directory held when it was listed.
type Listing struct {
	tree.Totals
	options Options
	secrets []fileID
	dir     string
	top     item // dir itself; it has no kind if a single file was listed
	items   []item
	times   changeTimes
	next    *Baseline // set if only changes were listed
}

// RootAttributes returns those of the directory itself, if they are to be kept.
func (l *Listing) RootAttributes() tree.Attributes {
	if l.top.kind != tree.Directory {
		return tree.Attributes{}
	}
	return l.attributes(&l.top)
}

func (l *Listing) attributes(it *item) tree.Attributes {
	if !l.options.Archive {
		return tree.Attributes{}
	}
	return tree.Attributes{Kept: true, Mode: it.mode, ModTime: it.modified}
}

// List lists a directory, or a single file as if it were alone in one. The error
// names each thing that a tree cannot hold.
//
// The listing is a state that the directory really had. A pass sees each file at
// another moment, so it ensures that only if the change times show that nothing has
// changed since it began. Otherwise List makes a second pass, and fails if the two
// differ. For a live tree it makes one.
func List(ctx context.Context, path string, options Options) (*Listing, error) {
	began := fileClock()
	first, err := listOnce(ctx, path, options)
	if err != nil {
		return nil, err
	}
	if options.Live || first.times.areBefore(began) {
		return first, nil
	}
	second, err := listOnce(ctx, path, options)
	if err != nil {
		return nil, err
	}
	if changed := firstDifference(first.items, second.items); changed != "" {
		return nil, changedError(filepath.Join(second.dir, changed))
	}
	return second, nil
}

// lister makes one pass over a directory.
type lister struct {
	*Listing
	ctx      context.Context
	began    time.Time
	entered  []fileID // the top, and the followed directories that are being listed
	refusals []error
	working  *atomic.Int32 // how many goroutines of the pass are not waiting for another
}

// fileID tells the files of a system apart.
type fileID struct{ device, inode uint64 }

//nolint:unconvert // Dev has 32 bits on some systems.
func idOf(stat *unix.Stat_t) fileID { return fileID{device: uint64(stat.Dev), inode: stat.Ino} }

// location is where an item is found: a name relative to an open directory, which
// is faster to resolve than a full path.
type location struct {
	fd   int
	name string
	path string // in the tree
}

func newLister(ctx context.Context, options Options) *lister {
	l := &lister{Listing: &Listing{options: options}, ctx: ctx, began: time.Now(), working: new(atomic.Int32)}
	l.working.Store(1)
	var stat unix.Stat_t
	for _, secret := range options.Secrets {
		if err := unix.Stat(secret, &stat); err == nil {
			l.secrets = append(l.secrets, idOf(&stat))
		}
	}
	return l
}

func listOnce(ctx context.Context, path string, options Options) (*Listing, error) {
	l := newLister(ctx, options)
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return nil, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, err
	}
	at := location{fd: unix.AT_FDCWD, name: resolved}
	if stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		l.dir = resolved
		l.top.describe(&stat, l.began)
		l.times.noteDevice(&stat, func() string { return resolved })
		l.items, err = l.listTop(at, &l.top, idOf(&stat))
		err = l.handle("", err)
	} else {
		l.dir = filepath.Dir(resolved)
		at.path = filepath.Base(resolved)
		l.items, err = l.appendItem(nil, at, item{name: at.path})
	}
	return l.Listing, errors.Join(append(l.refusals, err)...)
}

// list returns the items in a directory.
func (l *lister) list(at location, it *item) ([]item, error) {
	fd, err := unix.Openat(at.fd, at.name, it.openFlags(), 0)
	if err != nil {
		return nil, refusal{err}
	}
	dir := os.NewFile(uintptr(fd), filepath.Join(l.dir, at.path))
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return nil, refusal{err}
	}
	slices.Sort(names)
	items, err := l.appendItems(make([]item, 0, len(names)), fd, at.path, names)
	if err != nil {
		return nil, err
	}
	// The directory's time is taken last, so that it shows a name that was replaced
	// while the others were examined.
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return nil, refusal{err}
	}
	l.times.note(&stat)
	return items, nil
}

// appendItem examines an item and appends it, unless it is left out or refused.
func (l *lister) appendItem(items []item, at location, it item) ([]item, error) {
	err := l.examine(at, &it)
	if err != nil {
		return items, l.handle(at.path, err)
	}
	if it.kind == tree.Directory {
		l.Dirs++
	} else {
		l.Add(tree.Totals{Files: 1, Bytes: it.size})
	}
	return append(items, it), l.checkTotals()
}

var errExcluded = errors.New("a pattern excludes it")

// refusal is why one path cannot be released. The listing goes on, to name them all.
type refusal struct{ error }

// examine fills in an item, and everything below it.
func (l *lister) examine(at location, it *item) error {
	flags := unix.AT_SYMLINK_NOFOLLOW
	if it.followed {
		flags = 0
	}
	var stat unix.Stat_t
	err := unix.Fstatat(at.fd, at.name, &stat, flags)
	if l.options.Excludes(at.path, stat.Mode&unix.S_IFMT == unix.S_IFDIR) {
		return errExcluded
	}
	if err == nil {
		err = errors.Join(tree.CheckName(it.name), tree.CheckPath(at.path), l.checkFile(&stat))
	}
	if err != nil {
		return refusal{err}
	}
	it.describe(&stat, l.began)
	l.times.note(&stat)
	l.times.noteDevice(&stat, func() string { return filepath.Join(l.dir, at.path) })
	var children []item
	switch {
	case it.kind == tree.Symlink:
		it.target, err = readLink(at)
		return err
	case it.kind != tree.Directory:
		return nil
	case it.followed:
		children, err = l.listTop(at, it, idOf(&stat))
	default:
		children, err = l.list(at, it)
	}
	it.children = &children
	return err
}

func (l *lister) checkFile(stat *unix.Stat_t) error {
	kind := stat.Mode & unix.S_IFMT
	switch {
	case kind != unix.S_IFREG && kind != unix.S_IFDIR && kind != unix.S_IFLNK:
		return errors.New("a set cannot hold a device, a socket or a pipe")
	case slices.Contains(l.secrets, idOf(stat)):
		return errSecret
	}
	return nil
}

var errSecret = errors.New("this is a private key or the node's own state")

func (l *lister) checkTotals() error {
	switch {
	case l.Files > tree.MaxFiles, l.Dirs > tree.MaxDirs:
		return errors.New("a set holds at most a million files and a million directories; divide this one")
	case l.Bytes > l.options.MaxSize:
		return fmt.Errorf("the files come to more than %s; raise max_size in the [[set]] of every node that carries it",
			humanize.IBytes(uint64(l.options.MaxSize)))
	}
	return l.ctx.Err()
}

// handle deals with the error from examining a path. It returns an error only if
// the listing is to end.
func (l *lister) handle(path string, err error) error {
	var refused refusal
	switch {
	case errors.Is(err, errExcluded):
		return nil
	case !errors.As(err, &refused):
		return err
	case !isGone(refused.error):
		return l.refuse(path, refused.error)
	case l.options.Live && path != "":
		return nil
	}
	return changedError(filepath.Join(l.dir, path))
}

// isGone reports whether an error means that a name has been removed, or given to
// another kind of file, since it was seen.
func isGone(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP)
}

// refuse records why a path cannot be released. It returns an error, to end the
// listing, once there are too many such paths.
func (l *lister) refuse(path string, reason error) error {
	hint := "move it, or leave it out with --exclude"
	switch {
	case errors.Is(reason, fs.ErrPermission):
		hint = "make it readable, or leave it out with --exclude"
	case errors.Is(reason, errOutside):
		hint = "release what it leads to with --links follow, carry it as it is with --links keep, " +
			"or leave it out with --exclude"
	}
	return l.addRefusal(fmt.Errorf("%.200q: %w; %s", filepath.Join(l.dir, path), reason, hint))
}

func (l *lister) addRefusal(err error) error {
	const maxRefusals = 20
	if len(l.refusals) == maxRefusals {
		return errors.New("and more")
	}
	l.refusals = append(l.refusals, err)
	return nil
}
