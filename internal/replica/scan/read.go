package scan

import (
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// StatCache remembers which file on disk had which content, in 8 bytes a file: the
// sorted digests of each one's identity together with its ID. Directories are in it
// too. An entry never becomes wrong, only useless.
type StatCache []uint64

func (c StatCache) has(entry uint64) bool {
	_, found := slices.BinarySearch(c, entry)
	return found
}

func cacheEntry(it *item, content tree.Ref) uint64 {
	var pair [8 + len(content.ID)]byte
	binary.BigEndian.PutUint64(pair[:], it.identity)
	copy(pair[8:], content.ID[:])
	return digest(pair[:])
}

// Scanner makes the tree of a Listing.
type Scanner struct {
	Revision *tree.Revision
	Old      tree.Ref // the tree before, or zero
	// Cache is the stat cache of the last scan. A file that it shows to be unchanged
	// since Old is not read. Read replaces it with the new cache.
	Cache    StatCache
	Progress func(bytes int64) // is called for all content, read or not
	Files    int               // how many were read
	// CacheChanged says that the new cache is worth saving.
	CacheChanged bool
	// CacheAdded has the new entries if the new cache has all of the old one's too. Only
	// these then need to be saved.
	CacheAdded StatCache

	ctx     context.Context
	listing *Listing
	cutter  tree.Cutter
	next    StatCache
	// linked has the content of the files with several names, by identity, so that
	// each is read once.
	linked map[uint64]tree.Ref
	// touched has the identities of the files that get a new time in any case.
	touched map[uint64]bool
	// keepsDirs says that unchanged directories are taken over without being read.
	keepsDirs bool
	// mismatches counts the items of a live tree that were not as they were listed.
	mismatches int
}

// Read returns the root of the tree. Unless the listing is of a live tree, it
// fails if a file that it reads is no longer as it was listed.
func (r *Scanner) Read(ctx context.Context, listing *Listing) (root tree.Ref, err error) {
	r.ctx = ctx
	r.listing = listing
	listing.summarize(listing.items)
	// If a directory is skipped, the cache entries of its files look the same as obsolete
	// ones, so all entries are kept. Once there are too many, a scan reads every directory
	// to clear them out.
	needed := int(listing.Files + listing.Dirs)
	r.keepsDirs = len(r.Cache) <= needed+needed/4
	r.next = make(StatCache, 0, needed)
	r.linked = map[uint64]tree.Ref{}
	r.touched, err = unevenHardLinks(listing, r.Revision.Source, r.Old)
	if err != nil {
		return root, err
	}
	fd, err := unix.Open(listing.dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return root, &fs.PathError{Op: "open", Path: listing.dir, Err: err}
	}
	defer func() { _ = unix.Close(fd) }()
	root, err = r.Revision.Make(r.Old, r.fill(openDir{fd: fd, path: listing.dir}, &listing.top, listing.items))
	r.replaceCache()
	return root, err
}

func (r *Scanner) replaceCache() {
	r.CacheAdded = nil
	if r.keepsDirs && len(r.Cache) > 0 {
		r.next = slices.DeleteFunc(r.next, r.Cache.has)
		r.CacheAdded = slices.Clone(r.next)
		r.next = append(r.next, r.Cache...)
	}
	slices.Sort(r.next)
	r.next = slices.Compact(r.next)
	r.CacheChanged = !slices.Equal(r.next, r.Cache)
	r.Cache = r.next
}

// openDir is a directory that is being read. Names are opened relative to it, so
// that a link which takes the place of a directory above it is not followed.
type openDir struct {
	fd   int
	path string
}

func (d openDir) pathOf(it *item) string { return d.path + "/" + it.name }

// errGone is the error for an item that is no longer there.
var errGone = errors.New("it is gone")

func (d openDir) open(it *item) (fd int, err error) {
	fd, err = unix.Openat(d.fd, it.name, it.openFlags(), 0)
	switch {
	case isGone(err):
		return fd, errGone
	case err != nil:
		return fd, &fs.PathError{Op: "open", Path: d.pathOf(it), Err: err}
	}
	return fd, nil
}

func (r *Scanner) fill(dir openDir, self *item, items []item) func(*tree.Builder) error {
	if self.isPartial {
		return r.fillChanges(dir, items)
	}
	return func(b *tree.Builder) error {
		for i := range items {
			err := r.add(b, dir, &items[i])
			switch {
			case errors.Is(err, errGone) && r.listing.options.Live:
				r.mismatches++
			case errors.Is(err, errGone):
				return changedError(dir.pathOf(&items[i]))
			case err != nil:
				return err
			}
		}
		return nil
	}
}

func (r *Scanner) add(b *tree.Builder, dir openDir, it *item) error {
	switch it.kind {
	case tree.Symlink:
		return b.AddFile(r.entryOf(it, tree.Ref{}))
	case tree.Directory:
		return r.addDir(b, dir, it)
	case absent:
		return errGone
	}
	old, err := b.Previous(it.name)
	if err != nil {
		return err
	}
	content, err := r.content(dir, it, old)
	if err != nil {
		return err
	}
	if r.touched[it.identity] {
		return b.AddTouched(r.entryOf(it, content))
	}
	return b.AddFile(r.entryOf(it, content))
}

func (r *Scanner) addDir(b *tree.Builder, parent openDir, it *item) error {
	old, err := b.Previous(it.name)
	if err != nil {
		return err
	}
	mayKeep := r.keepsDirs && it.cacheable && old != nil
	if mayKeep && r.Cache.has(cacheEntry(it, old.Ref)) {
		r.Progress(old.Ref.Bytes)
		return b.KeepDir(*old, r.listing.attributes(it))
	}
	fd, err := parent.open(it)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	mismatchesBefore := r.mismatches
	fill := r.fill(openDir{fd: fd, path: parent.pathOf(it)}, it, *it.children)
	if err := b.AddDir(it.name, r.listing.attributes(it), fill); err != nil {
		return err
	}
	if it.cacheable && r.mismatches == mismatchesBefore {
		r.next = append(r.next, cacheEntry(it, b.LastAdded()))
	}
	return nil
}

func (r *Scanner) entryOf(it *item, content tree.Ref) tree.Entry {
	return tree.Entry{Name: it.name, Kind: it.kind, Attributes: r.listing.attributes(it), Ref: content, Target: it.target}
}

// content returns the Ref of a file's content, without reading it if possible.
func (r *Scanner) content(dir openDir, it *item, old *tree.Entry) (content tree.Ref, err error) {
	content, known := r.linked[it.identity]
	if !known && old != nil && old.IsFile() {
		content = old.Ref
		known = r.Cache.has(cacheEntry(it, content))
	}
	if known {
		r.Progress(it.size)
	} else {
		content, err = r.read(dir, it)
		if err != nil {
			return content, err
		}
	}
	if it.cacheable {
		r.next = append(r.next, cacheEntry(it, content))
	}
	if it.hasOtherNames {
		r.linked[it.identity] = content
	}
	return content, r.ctx.Err()
}

// read cuts a file into objects. In a live tree it brings the item up to date, and
// reads as far as the file went when it was opened.
func (r *Scanner) read(dir openDir, it *item) (tree.Ref, error) {
	fd, err := dir.open(it)
	if err != nil {
		return tree.Ref{}, err
	}
	file := os.NewFile(uintptr(fd), dir.pathOf(it))
	defer file.Close()
	isLive := r.listing.options.Live
	if isLive {
		if err := r.refresh(it, fd); err != nil {
			return tree.Ref{}, err
		}
	}
	r.Files++
	content, err := r.cutter.Cut(fileio.SkippingHoles(file, it.size), func(id tree.ID, object []byte) error {
		if tree.IsChunk(object) {
			r.Progress(int64(len(object) - 1))
		}
		return r.Revision.Put(id, object)
	})
	if err != nil {
		return content, err
	}
	var after unix.Stat_t
	if err := unix.Fstat(fd, &after); err != nil {
		return content, err
	}
	if identityOf(&after) == it.identity && content.Bytes == it.size {
		return content, nil
	}
	if !isLive {
		return content, changedError(file.Name())
	}
	it.cacheable = false
	r.mismatches++
	return content, nil
}

// refresh describes an item anew from its open file.
func (r *Scanner) refresh(it *item, fd int) error {
	now := time.Now()
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFREG || slices.Contains(r.listing.secrets, idOf(&stat)) {
		return errGone
	}
	if identityOf(&stat) != it.identity {
		it.describe(&stat, now)
		r.mismatches++
	}
	return nil
}
