package checkout

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
)

// Check compares a tree on disk with its release.
type Check struct {
	Objects tree.Source
	// Deep compares the files' content as well as their size, mode and time.
	Deep bool
	// Found is called for each path, with the empty Fault if the path is right.
	// An error from it ends the check.
	Found func(path string, fault findings.Fault) error

	checker treedir.Checker
	inPlace bool
}

// Run checks one of a mirror's trees against the entry of its top directory.
func (c *Check) Run(m Mirror, t Tree, root *tree.Entry) error {
	c.checker = treedir.Checker{Objects: c.Objects, Deep: c.Deep}
	trees, err := treedir.Open(m.trees() + "/") // The operator may have made this a link.
	if err != nil {
		return err
	}
	defer trees.Close()
	top := *root
	top.Name = t.name
	if top.Attributes.Kept {
		fault, err := c.checker.Check(trees, top.Name, &top, 0)
		if err != nil {
			return err
		}
		if fault != "" {
			return c.Found(".", fault)
		}
	}
	return c.dir(trees, "", &top, 0)
}

// RunInPlace checks a mirror in place. What the release does not name is Foreign,
// and a directory's mode counts only if the release has kept it.
func (c *Check) RunInPlace(m Mirror, root tree.Ref) error {
	c.checker = treedir.Checker{Objects: c.Objects, Deep: c.Deep}
	c.inPlace = true
	top, err := treedir.Open(string(m))
	if err != nil {
		return err
	}
	defer top.Close()
	return c.dir(top, "", &tree.Entry{Name: ".", Ref: root}, 0)
}

// unknown reports a path that the release does not have.
func (c *Check) unknown(path string) error {
	switch {
	case !c.inPlace:
		return c.Found(path, findings.Unknown)
	case path == innerWorkDir:
		return nil
	}
	return c.Found(path, findings.Foreign)
}

// dir checks what is in the directory that has an entry in parent. stamp is the
// greatest on its path.
func (c *Check) dir(parent *treedir.Dir, path string, entry *tree.Entry, stamp int64) error {
	dir, err := parent.Open(entry.Name)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return c.Found(path, findings.Altered)
	} else if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Names()
	if err != nil {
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
			if err := c.unknown(tree.Join(path, name)); err != nil {
				return err
			}
		}
		return nil
	}
	err = tree.Open(c.Objects, entry.Ref).Each(func(e *tree.Entry) error {
		if err := reportUnknown(e.Name); err != nil {
			return err
		}
		entryPath := tree.Join(path, e.Name)
		fault, err := c.checker.Check(dir, e.Name, e, stamp)
		if err != nil {
			return err
		}
		hasAnyMode := c.inPlace && e.Kind == tree.Directory && !e.Attributes.Kept
		if hasAnyMode && fault == findings.Altered {
			fault = "" // Opening it finds out whether it is a directory.
		}
		if fault == "" && e.Kind == tree.Directory {
			return c.dir(dir, entryPath, e, max(stamp, e.Stamp))
		}
		return c.Found(entryPath, fault)
	})
	if err != nil {
		return err
	}
	return reportUnknown("")
}
