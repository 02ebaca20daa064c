package scan

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// item is a file, a directory or a symbolic link in a listing.
type item struct {
	name     string
	size     int64
	identity uint64  // zero for a directory until it is summarized
	modified int64   // in Unix nanoseconds
	children *[]item // of a directory
	target   string  // of a symbolic link
	mode     fs.FileMode
	kind     tree.Kind
	// cacheable says that other content cannot have the same identity. Only such a
	// file goes into the stat cache.
	cacheable bool
	// followed says that the name is a symbolic link on disk, and that the item
	// describes what that leads to.
	followed bool
	// hasOtherNames says that the file has hard links, in the listing or elsewhere.
	hasOtherNames bool
	// isPartial says that a directory's children are only the names that have changed.
	isPartial bool
}

// absent is the kind of a changed name that stands for nothing to be released.
const absent tree.Kind = 0

// describe fills in what stat says of the item, at some time.
func (it *item) describe(stat *unix.Stat_t, now time.Time) {
	attributes := attributesOf(stat)
	it.mode = attributes.Mode
	it.modified = attributes.ModTime
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFDIR:
		it.kind = tree.Directory
		return
	case unix.S_IFLNK:
		it.kind = tree.Symlink
	default:
		it.kind = tree.File
		if stat.Mode&0o100 != 0 {
			it.kind = tree.Executable
		}
		it.size = stat.Size
		it.cacheable = isCacheable(stat, now)
		it.hasOtherNames = stat.Nlink > 1
	}
	it.identity = identityOf(stat)
}

func attributesOf(stat *unix.Stat_t) tree.Attributes {
	return tree.NewAttributes(fs.FileMode(stat.Mode), time.Unix(stat.Mtim.Unix()))
}

// openFlags returns the flags with which the item is opened for reading. They keep
// a link or a pipe that has taken its place from being followed or from blocking.
func (it *item) openFlags() int {
	flags := unix.O_RDONLY | unix.O_NONBLOCK | unix.O_CLOEXEC
	if it.kind == tree.Directory {
		flags |= unix.O_DIRECTORY
	}
	if !it.followed {
		flags |= unix.O_NOFOLLOW
	}
	return flags
}

// indexOf returns where a name is in a directory's items.
func indexOf(items []item, name string) (index int, found bool) {
	return slices.BinarySearchFunc(items, name, func(it item, name string) int {
		return strings.Compare(it.name, name)
	})
}

// walk visits the items below a directory, each before those in it. It goes into a
// directory only if visit returns true.
func walk(dir string, items []item, visit func(dir string, it *item) (descend bool)) {
	for i := range items {
		it := &items[i]
		if visit(dir, it) && it.children != nil {
			walk(tree.Join(dir, it.name), *it.children, visit)
		}
	}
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
	return fmt.Errorf("%q changed while it was being read; "+
		"release again when nothing writes to the directory, or add --live", path)
}
