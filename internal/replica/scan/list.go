// Package scan turns a directory into a tree. It first lists everything, so that
// what cannot be released is refused before anything is read, and then reads
// only the files that have changed.
package scan

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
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
}

// Listing is what a directory held when it was listed.
type Listing struct {
	tree.Totals
	dir   string
	items []item
}

// item is a file or directory in a listing.
type item struct {
	name     string
	size     int64
	identity uint64
	children *[]item // nil for a file
	kind     tree.Kind
	// cacheable says that other content cannot have the same identity. Only such a
	// file goes into the stat cache.
	cacheable bool
}

// identityOf returns a number that changes whenever a file does, even if its
// modification time is put back.
func identityOf(stat *unix.Stat_t) uint64 {
	fields := [...]int64{int64(stat.Dev), int64(stat.Ino), stat.Size, stat.Mtim.Nano(), stat.Ctim.Nano()}
	var encoded [8 * len(fields)]byte
	for i, field := range fields {
		binary.BigEndian.PutUint64(encoded[8*i:], uint64(field))
	}
	return digest(encoded[:])
}

// isCacheable reports whether the identity of a file that was listed at some time
// stands for its content.
func isCacheable(stat *unix.Stat_t, listed time.Time) bool {
	// A change time in whole seconds may come from the tool that built an image. The
	// next image can have the same times, inode numbers and device.
	if stat.Ctim.Nsec == 0 {
		return false
	}
	// A second change within one tick of the filesystem's clock leaves the times alone.
	const longestTick = 50 * time.Millisecond
	changed := time.Unix(stat.Ctim.Unix())
	return listed.Sub(changed) > longestTick
}

func digest(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}

type lister struct {
	Options
	*Listing
	ctx      context.Context
	began    time.Time
	secrets  []unix.Stat_t
	refusals []error
}

const maxRefusals = 20

// List lists a directory, or a single file as if it were alone in one. The error
// names each thing that a tree cannot hold.
//
// The listing is a state that the directory really had. One pass cannot ensure
// that, since it sees each file at another moment. So List makes two, and fails if
// they differ.
func List(ctx context.Context, path string, options Options) (*Listing, error) {
	first, err := listOnce(ctx, path, options)
	if err != nil {
		return nil, err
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

// firstDifference returns the path of an item that two listings of a directory do
// not have in common, or "".
func firstDifference(before, after []item) string {
	shared := min(len(before), len(after))
	for i := range shared {
		was, is := &before[i], &after[i]
		if was.name != is.name {
			return min(was.name, is.name)
		}
		if was.kind != is.kind || was.identity != is.identity {
			return is.name
		}
		if is.children == nil {
			continue
		}
		if inner := firstDifference(*was.children, *is.children); inner != "" {
			return tree.Join(is.name, inner)
		}
	}
	switch {
	case len(before) > shared:
		return before[shared].name
	case len(after) > shared:
		return after[shared].name
	}
	return ""
}

func changedError(path string) error {
	return fmt.Errorf("%q changed while it was being read; release again when nothing writes to the directory", path)
}

func listOnce(ctx context.Context, path string, options Options) (*Listing, error) {
	l := lister{Options: options, Listing: &Listing{}, ctx: ctx, began: time.Now()}
	for _, secret := range options.Secrets {
		var stat unix.Stat_t
		if err := unix.Stat(secret, &stat); err == nil {
			l.secrets = append(l.secrets, stat)
		}
	}
	info, err := os.Stat(path)
	if err == nil {
		l.dir, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		l.items, err = l.list("")
	} else {
		name := filepath.Base(l.dir)
		l.dir = filepath.Dir(l.dir)
		l.items, err = l.examine("", unix.AT_FDCWD, l.dir+"/", []string{name})
	}
	return l.Listing, errors.Join(append(l.refusals, err)...)
}

func (l *lister) list(path string) ([]item, error) {
	fd, err := unix.Open(l.dir+"/"+path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, l.refuse(path, err)
	}
	dir := os.NewFile(uintptr(fd), l.dir+"/"+path)
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	return l.examine(path, fd, "", names)
}

// examine returns the items for the names in a directory. It looks each one up as
// prefix+name relative to fd, which is faster than resolving its full path.
func (l *lister) examine(dir string, fd int, prefix string, names []string) ([]item, error) {
	items := make([]item, 0, len(names))
	for _, name := range names {
		path := tree.Join(dir, name)
		var stat unix.Stat_t
		err := unix.Fstatat(fd, prefix+name, &stat, unix.AT_SYMLINK_NOFOLLOW)
		isDir := stat.Mode&unix.S_IFMT == unix.S_IFDIR
		if slices.ContainsFunc(l.Exclude, func(p Pattern) bool { return p.matches(path, isDir) }) {
			continue
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil, changedError(filepath.Join(l.dir, path))
		}
		if err == nil {
			err = errors.Join(tree.CheckName(name), tree.CheckPath(path), l.checkFile(&stat))
		}
		if err != nil {
			if err := l.refuse(path, err); err != nil {
				return nil, err
			}
			continue
		}
		it := item{name: name, kind: tree.Directory}
		if isDir {
			l.Dirs++
			it.children = new([]item)
			*it.children, err = l.list(path)
		} else {
			it = l.file(name, &stat)
		}
		if err == nil {
			err = l.checkTotals()
		}
		if err != nil {
			return nil, err
		}
		items = append(items, it)
	}
	return items, nil
}

func (l *lister) file(name string, stat *unix.Stat_t) item {
	l.Add(tree.Totals{Files: 1, Bytes: stat.Size})
	it := item{
		name:      name,
		size:      stat.Size,
		identity:  identityOf(stat),
		kind:      tree.File,
		cacheable: isCacheable(stat, l.began),
	}
	if stat.Mode&0o100 != 0 {
		it.kind = tree.Executable
	}
	return it
}

func (l *lister) checkFile(stat *unix.Stat_t) error {
	kind := stat.Mode & unix.S_IFMT
	isThisFile := func(secret unix.Stat_t) bool { return secret.Dev == stat.Dev && secret.Ino == stat.Ino }
	switch {
	case kind == unix.S_IFLNK:
		return errors.New("a set cannot hold a symbolic link")
	case kind != unix.S_IFREG && kind != unix.S_IFDIR:
		return errors.New("a set cannot hold a device, a socket or a pipe")
	case stat.Size > tree.MaxFileSize:
		return errors.New("a set cannot hold a file of more than 4 GiB")
	case slices.ContainsFunc(l.secrets, isThisFile):
		return errors.New("this is a private key or the node's own state")
	}
	return nil
}

func (l *lister) checkTotals() error {
	switch {
	case l.Files > tree.MaxFiles, l.Dirs > tree.MaxDirs:
		return errors.New("a set holds at most a million files and a million directories; divide this one")
	case l.Bytes > l.MaxSize:
		return fmt.Errorf("the files come to more than %s; raise max_size in the [[set]] of every node that carries it",
			humanize.IBytes(uint64(l.MaxSize)))
	}
	return l.ctx.Err()
}

// refuse records why a path cannot be released. It returns an error, to end the
// listing, once there are too many such paths.
func (l *lister) refuse(path string, reason error) error {
	if len(l.refusals) == maxRefusals {
		return errors.New("and more")
	}
	hint := "move it, or leave it out with --exclude"
	if errors.Is(reason, fs.ErrPermission) {
		hint = "make it readable, or leave it out with --exclude"
	}
	l.refusals = append(l.refusals, fmt.Errorf("%.200q: %w; %s", filepath.Join(l.dir, path), reason, hint))
	return nil
}
