package checkout

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Spare is a tree that has no readers, and the release that it holds.
type Spare struct {
	Tree    Tree
	Release *release.Signed
}

// BringForward writes out a release that has files, as Build does, but starts from a spare
// tree and changes only what differs. The spare is gone afterwards, also after an error.
// shown is either zero, or holds the same release and shares its files.
//
//	symlink, rename, then remove, mkdir, link and write, then one syncfs
func (m Mirror) BringForward(ctx context.Context, objects tree.Source, spare Spare, r *release.Signed, shown Tree) (Tree, error) {
	t := newTree(r)
	var source LinkSource
	if shown.HasFiles() {
		source = LinkSource{Tree: shown, Root: r.Root, IsRequired: true}
	}
	err := m.writeAndSync(func() error {
		if err := m.makeLink(t); err != nil {
			return err
		}
		if err := durable.Rename(m.path(spare.Tree), m.path(t)); err != nil {
			return err
		}
		return m.writeTree(ctx, objects, t, directory{entry: r.RootEntry(), held: spare.Release.Root}, source)
	})
	if err = errors.Join(err, m.remove(spare.Tree)); err != nil {
		return Tree{}, errors.Join(err, m.remove(t))
	}
	return t, nil
}

// Exists reports whether a tree is on disk.
func (m Mirror) Exists(t Tree) bool { return exists(m.path(t)) }

// writeChanges updates a directory from its present content to the wanted content. If
// there is a link source, it already has the wanted content.
func (b *builder) writeChanges(dir *directory) error {
	if err := dir.target.AllowWriting(); err != nil {
		return err
	}
	each := tree.Diff
	if dir.heldStamp != dir.stamp {
		each = tree.Pair // Even entries that are equal may get another time.
	}
	// Removing a directory mostly waits for the disk, so the writing goes on meanwhile.
	var removals errgroup.Group
	removals.SetLimit(maxBuilders)
	err := each(b.objects, dir.held, dir.entry.Ref, func(was, is *tree.Entry) error {
		switch {
		case is == nil && was.Ref.Dir:
			path := dir.target.Path(was.Name)
			removals.Go(func() error { return treedir.RemoveAll(path) })
			return nil
		case was == nil:
			return b.writeEntry(dir, is, is.Ref)
		case is != nil && was.Ref.Dir && is.Ref.Dir:
			return b.changeSubdir(dir, was, is)
		case is != nil && *was == *is && was.ModTime(dir.heldStamp).Equal(is.ModTime(dir.stamp)):
			return nil
		}
		// A file is replaced and never rewritten, since it is a hard link of a file in the
		// shown tree.
		if err := treedir.RemoveAll(dir.target.Path(was.Name)); err != nil || is == nil {
			return err
		}
		return b.writeEntry(dir, is, is.Ref)
	})
	return errors.Join(err, removals.Wait())
}

func (b *builder) changeSubdir(parent *directory, was, is *tree.Entry) error {
	target, err := parent.target.Open(is.Name)
	if err != nil {
		return err
	}
	dir := parent.subdir(is, target, is.Ref)
	dir.held = was.Ref
	dir.heldStamp = max(parent.heldStamp, was.Stamp)
	return b.fill(dir)
}

// MayAddHardLinks reports whether a tree may have a new name for a file of an earlier
// release. Only Build, which sees all files, can make the two names hard links of one
// file. A file that was modified after that release was made cannot be one of its files.
func MayAddHardLinks(objects tree.Source, earlier *release.Signed, root tree.Ref) bool {
	errFound := errors.New("a file may be a hard link")
	made := time.Unix(earlier.Time, 0)
	var search func(before, after tree.Ref) error
	search = func(before, after tree.Ref) error {
		return tree.Diff(objects, before, after, func(was, is *tree.Entry) error {
			switch {
			case is == nil:
				return nil
			case is.Ref.Dir && was != nil:
				return search(was.Ref, is.Ref)
			case is.Ref.Dir:
				return search(tree.Ref{}, is.Ref)
			case is.Attributes.Kept && is.Ref.Bytes >= treedir.MinSharedSize && is.ModTime(0).Before(made):
				return errFound
			}
			return nil
		})
	}
	// Without attributes, all the names of a file get a new time when it gains one.
	return root.Features&tree.HasAttributes != 0 && search(earlier.Root, root) != nil
}
