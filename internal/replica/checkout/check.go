package checkout

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
)

// Check compares a tree on disk with its release.
type Check struct {
	Objects tree.Source
	// Deep compares the files' content as well as their size, mode and time.
	Deep bool
	// Found is called for each path, with the empty Fault if the path is right.
	// An error from it ends the check.
	Found func(path string, fault findings.Fault) error

	examiner
	root string
}

// Run checks one of a mirror's trees.
func (c *Check) Run(m Mirror, t Tree, root tree.Ref) error {
	c.objects = c.Objects
	c.root = m.path(t) + "/"
	return c.dir("", root, 0)
}

// dir checks one directory. No file below it has a time before minTime.
func (c *Check) dir(path string, dir tree.Ref, minTime int64) error {
	names, err := namesIn(c.root + path)
	if errors.Is(err, fs.ErrPermission) {
		return c.Found(path, findings.Altered)
	} else if err != nil {
		return err
	}
	// reportUnknown consumes the sorted names on disk up to the release's next
	// entry, or all of them if next is "". It reports those that it skips.
	reportUnknown := func(next string) error {
		for len(names) > 0 && (next == "" || names[0] <= next) {
			name := names[0]
			names = names[1:]
			if name == next {
				continue
			}
			if err := c.Found(tree.Join(path, name), findings.Unknown); err != nil {
				return err
			}
		}
		return nil
	}
	err = tree.Open(c.objects, dir).Each(func(e *tree.Entry) error {
		if err := reportUnknown(e.Name); err != nil {
			return err
		}
		entryPath := tree.Join(path, e.Name)
		modified := max(minTime, e.Stamp)
		fault, err := c.examineAt(unix.AT_FDCWD, c.root+entryPath, e, modified, c.Deep)
		if err != nil {
			return err
		}
		if fault == "" && e.Kind == tree.Directory {
			return c.dir(entryPath, e.Ref, modified)
		}
		return c.Found(entryPath, fault)
	})
	if err != nil {
		return err
	}
	return reportUnknown("")
}

func namesIn(path string) ([]string, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	slices.Sort(names)
	return names, err
}

// examiner compares single files on disk with their entries in a tree.
type examiner struct {
	objects  tree.Source
	comparer tree.Comparer
}

// examineAt returns how the file at path, relative to the descriptor dir, differs
// from an entry. It reads the file's content only if deep is true.
func (x *examiner) examineAt(dir int, path string, e *tree.Entry, modified int64, deep bool) (findings.Fault, error) {
	var stat unix.Stat_t
	err := unix.Fstatat(dir, path, &stat, unix.AT_SYMLINK_NOFOLLOW)
	if errors.Is(err, fs.ErrNotExist) {
		return findings.Missing, nil
	}
	if err != nil {
		return "", &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	mode := uint64(stat.Mode) & (unix.S_IFMT | 0o777)
	permissions := uint64(modeOf(e))
	if e.Kind == tree.Directory {
		if mode != unix.S_IFDIR|permissions {
			return findings.Altered, nil
		}
		return "", nil
	}
	if mode != unix.S_IFREG|permissions || stat.Size != e.Ref.Bytes || stat.Mtim.Sec != modified {
		return findings.Altered, nil
	}
	if !deep {
		return "", nil
	}
	fd, err := unix.Openat(dir, path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", &fs.PathError{Op: "open", Path: path, Err: err}
	}
	file := os.NewFile(uintptr(fd), path)
	defer file.Close()
	if equal, err := x.comparer.Equal(x.objects, e.Ref, file); !equal {
		return findings.Altered, err
	}
	return "", nil
}
