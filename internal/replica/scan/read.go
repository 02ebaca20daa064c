package scan

import (
	"context"
	"encoding/binary"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// StatCache remembers which file on disk had which content, in 8 bytes a file: the
// sorted digests of each one's identity together with its ID.
type StatCache []uint64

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

	ctx    context.Context
	cutter tree.Cutter
	next   StatCache
}

// Read returns the root of the tree. It fails if a file that it reads is no
// longer as it was listed.
func (r *Scanner) Read(ctx context.Context, listing *Listing) (tree.Ref, error) {
	r.ctx = ctx
	r.next = make(StatCache, 0, listing.Files)
	root, err := r.Revision.Make(r.Old, r.fill(listing.dir, listing.items))
	slices.Sort(r.next)
	r.Cache = r.next
	return root, err
}

func (r *Scanner) fill(dir string, items []item) func(*tree.Builder) error {
	return func(b *tree.Builder) error {
		for i := range items {
			it := &items[i]
			var err error
			if it.children != nil {
				err = b.AddDir(it.name, tree.Attributes{}, r.fill(dir+"/"+it.name, *it.children))
			} else {
				err = b.AddFile(it.name, it.kind, tree.Attributes{}, func(old *tree.Entry) (tree.Ref, error) {
					return r.content(dir, it, old)
				})
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// content returns the Ref of a file's content, from the stat cache if possible.
func (r *Scanner) content(dir string, it *item, old *tree.Entry) (content tree.Ref, err error) {
	cached := false
	if old != nil {
		content = old.Ref
		_, cached = slices.BinarySearch(r.Cache, cacheEntry(it, content))
	}
	if cached {
		r.Progress(it.size)
	} else {
		content, err = r.read(dir+"/"+it.name, it)
		if err != nil {
			return content, err
		}
	}
	if it.cacheable {
		r.next = append(r.next, cacheEntry(it, content))
	}
	return content, r.ctx.Err()
}

func (r *Scanner) read(path string, it *item) (tree.Ref, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return tree.Ref{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close()
	r.Files++
	content, err := r.cutter.Cut(io.LimitReader(file, it.size), func(id tree.ID, object []byte) error {
		if tree.IsChunk(object) {
			r.Progress(int64(len(object) - 1))
		}
		return r.Revision.Put(id, object)
	})
	var after unix.Stat_t
	if err == nil {
		err = unix.Fstat(fd, &after)
	}
	if err == nil && (identityOf(&after) != it.identity || content.Bytes != it.size) {
		err = changedError(path)
	}
	return content, err
}
