package checkout

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// ErrForeign marks something at a mirror's path that the node did not put there.
var ErrForeign = errors.New("is there already, and is not fnsrelay's, so it is left as it is")

func (m Mirror) errForeign() error {
	return fmt.Errorf("%s %w; move it aside", m, ErrForeign)
}

// OpenTop opens the directory that is at the mirror's path, or that a link there
// leads to.
func (m Mirror) OpenTop() (*treedir.Dir, error) { return treedir.Open(string(m) + "/") }

// HasFiles reports whether there may be a directory with something in it at the
// mirror's path, whoever made it.
func (m Mirror) HasFiles() bool {
	top, err := os.Open(string(m) + "/")
	if err != nil {
		return errors.Is(err, os.ErrPermission)
	}
	defer top.Close()
	ignored := []string{innerWorkDir, "lost+found"}
	names, _ := top.Readdirnames(len(ignored) + 1)
	return slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(ignored, name) })
}

// AsidePath returns where Adopt would keep what is at the mirror's path.
func (m Mirror) AsidePath() string {
	path := string(m) + ".old"
	for n := 2; exists(path) && !m.isOwnLink(path); n++ {
		path = fmt.Sprintf("%s.old%d", m, n)
	}
	return path
}

func (m Mirror) isOwnLink(path string) bool {
	target, err := os.Readlink(path)
	return err == nil && strings.HasPrefix(target, m.treesName()+"/")
}

// Adopt is Show for a path that has a directory, which it moves to AsidePath. The
// path is never missing. The switch is on disk after Sync.
//
//	rename the link to the aside path, fsync directories, exchange the two paths
func (m Mirror) Adopt(t Tree) error {
	aside := m.AsidePath()
	if t.withdrawn {
		if err := durable.Rename(string(m), aside); err != nil {
			return err
		}
		return m.Show(t)
	}
	// This replaces a link that an interrupted adoption has left.
	if err := durable.Rename(m.path(t)+linkSuffix, aside); err != nil {
		return err
	}
	// A tree that still has its link beside it after a power cut counts as never shown.
	if err := errors.Join(durable.SyncDir(m.trees()), m.Sync()); err != nil {
		return err
	}
	err := durable.Exchange(aside, string(m))
	if err != nil && m.isOwnLink(aside) {
		_ = os.Rename(aside, m.path(t)+linkSuffix) // This lets Prune remove the tree.
		return fmt.Errorf("%w; if %s is a mount point or cannot be swapped, set in_place = true", err, m)
	}
	return err
}

// ForgetInPlace removes the journal of a mirror that is no longer in place, so
// that a directory that comes later is not taken for the node's own.
func (m Mirror) ForgetInPlace() error {
	if isDir(string(m)) || !exists(string(m.outerJournal())) {
		return nil
	}
	return durable.Remove(string(m.outerJournal()))
}

// Preview reports how a tree differs from the files at the mirror's path, in
// types and content. What the tree lacks is reported as removed, with an entry
// that has only a kind.
func (m Mirror) Preview(objects tree.Source, root tree.Ref, report func(tree.Action, string, *tree.Entry)) error {
	top, err := m.OpenTop()
	if err != nil {
		return err
	}
	defer top.Close()
	p := preview{objects: objects, report: report}
	return p.dir(top, "", root)
}

type preview struct {
	objects tree.Source
	cutter  tree.Cutter
	report  func(tree.Action, string, *tree.Entry)
}

func (p *preview) dir(disk *treedir.Dir, path string, ref tree.Ref) error {
	names, err := disk.Names()
	if err != nil {
		return err
	}
	named := map[string]bool{}
	err = tree.Open(p.objects, ref).Each(func(e *tree.Entry) error {
		named[e.Name] = true
		return p.entry(disk, tree.Join(path, e.Name), e)
	})
	for _, name := range names {
		if !named[name] {
			p.report(tree.Removed, tree.Join(path, name), describe(disk, name))
		}
	}
	return err
}

func (p *preview) entry(disk *treedir.Dir, path string, e *tree.Entry) error {
	presence, err := disk.Lookup(e.Name)
	switch {
	case err != nil:
		return err
	case presence == treedir.Absent:
		p.report(tree.Added, path, e)
	case presence == treedir.IsDir && e.Kind == tree.Directory:
		inner, err := disk.Open(e.Name)
		if err != nil {
			return err
		}
		defer inner.Close()
		return p.dir(inner, path, e.Ref)
	case !p.hasContent(disk, e):
		p.report(tree.Changed, path, e)
	}
	return nil
}

// hasContent is false for a file that cannot be read.
func (p *preview) hasContent(disk *treedir.Dir, e *tree.Entry) bool {
	if e.Kind == tree.Symlink {
		same, err := disk.HasTarget(e.Name, e.Target)
		return err == nil && same
	}
	if !e.IsFile() {
		return false
	}
	file, err := disk.OpenRegular(e.Name)
	if err != nil {
		return false
	}
	defer file.Close()
	content, err := p.cutter.Cut(file, func(tree.ID, []byte) error { return nil })
	return err == nil && content == e.Ref
}

// describe returns an entry with the kind of what has a name, and for a
// directory the number of files that can be seen in it.
func describe(disk *treedir.Dir, name string) *tree.Entry {
	inner, err := disk.Open(name)
	if err != nil {
		return &tree.Entry{Kind: tree.File}
	}
	defer inner.Close()
	e := &tree.Entry{Kind: tree.Directory}
	names, _ := inner.Names()
	for _, name := range names {
		e.Ref.Add(describe(inner, name).Totals())
	}
	return e
}
