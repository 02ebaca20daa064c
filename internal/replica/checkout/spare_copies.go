package checkout

import (
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// WouldKeepCopies reports whether a switch between two trees has written a file anew that
// the spare still has from before, as after a rollback with --archive. BringForward would
// take that file for shared, so it would go on taking room twice. A tree that cannot be
// read counts as having one.
func (s Spare) WouldKeepCopies(objects tree.Source, before, after tree.Ref) bool {
	return findCopy(objects, datedDir{ref: s.Release.Root}, datedDir{ref: before}, datedDir{ref: after}) != nil
}

var errCopy = errors.New("the spare has a file that was written anew")

// datedDir is a directory, which may be zero, and the greatest stamp on its path.
type datedDir struct {
	ref   tree.Ref
	stamp int64
}

// below returns the directory of an entry, or zero if that is nil or something else.
func (d datedDir) below(e *tree.Entry) datedDir {
	if e == nil || !e.Ref.Dir {
		return datedDir{}
	}
	return datedDir{ref: e.Ref, stamp: max(d.stamp, e.Stamp)}
}

// isSameFile reports whether two entries, of which the first may be nil, could share an inode.
func isSameFile(a *tree.Entry, inA datedDir, b *tree.Entry, inB datedDir) bool {
	if a == nil || !a.IsFile() {
		return false
	}
	return a.Ref == b.Ref && a.Mode() == b.Mode() && a.ModTime(inA.stamp).Equal(b.ModTime(inB.stamp))
}

func findCopy(objects tree.Source, spare, before, after datedDir) error {
	if !spare.ref.Dir {
		return nil
	}
	each := tree.Diff
	if before.stamp != after.stamp {
		each = tree.Pair // Even entries that are equal may get another time.
	}
	spareEntries := tree.Open(objects, spare.ref)
	return each(objects, before.ref, after.ref, func(was, is *tree.Entry) error {
		if is == nil {
			return nil
		}
		held, err := spareEntries.Seek(is.Name, nil)
		switch {
		case err != nil:
			return err
		case is.Ref.Dir:
			return findCopy(objects, spare.below(held), before.below(was), after.below(is))
		case isSameFile(held, spare, is, after) && !isSameFile(was, before, is, after):
			return errCopy
		}
		return nil
	})
}
