package scan

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// FS returns the directory as it would be released, without what is excluded.
func (l *Listing) FS() fs.FS { return listed{disk: os.DirFS(l.dir), listing: l} }

// Dir returns the directory that the paths of FS start from.
func (l *Listing) Dir() string { return l.dir }

// listed is a directory on disk, restricted to the paths in a listing.
type listed struct {
	disk    fs.FS
	listing *Listing
}

func (l listed) has(path string) bool {
	items := &l.listing.items
	for name := range strings.SplitSeq(path, "/") {
		if items == nil {
			return false
		}
		i, found := indexOf(*items, name)
		if !found {
			return path == "."
		}
		if (*items)[i].kind == tree.Symlink {
			return true // The system resolves the rest.
		}
		items = (*items)[i].children
	}
	return true
}

func (l listed) Open(path string) (fs.File, error) {
	if !l.has(path) {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	return l.disk.Open(path)
}

func (l listed) ReadDir(dir string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(l.disk, dir)
	isExcluded := func(e fs.DirEntry) bool { return !l.has(path.Join(dir, e.Name())) }
	return slices.DeleteFunc(entries, isExcluded), err
}
