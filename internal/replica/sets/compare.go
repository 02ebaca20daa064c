package sets

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Comparison is how one kept release differs from another.
type Comparison struct {
	Set  release.Name `json:"set"`
	From uint64       `json:"from"`
	To   uint64       `json:"to"`
	Differences
}

// Compare returns what differs between two kept releases. If to is 0 it takes
// the latest, and if from is 0 the one before to.
func (s *Status) Compare(source tree.Source, from, to uint64) (*Comparison, error) {
	after, err := s.findKept(0, to)
	if err != nil {
		return nil, err
	}
	searchFrom := 0
	if from == 0 {
		searchFrom = after + 1
	}
	before, err := s.findKept(searchFrom, from)
	if err != nil {
		return nil, err
	}
	c := &Comparison{Set: s.Name, From: s.Releases[before].Serial, To: s.Releases[after].Serial}
	c.Differences = Differences{Paths: []Difference{}, listsAll: true}
	return c, c.compare(source, "", s.Releases[before].Root, s.Releases[after].Root)
}

// findKept returns the index of the first whole release from start on that has
// a serial, or any serial if that is 0.
func (s *Status) findKept(start int, serial uint64) (int, error) {
	for i := start; i < len(s.Releases); i++ {
		r := &s.Releases[i]
		if r.Whole && (serial == 0 || r.Serial == serial) {
			return i, nil
		}
	}
	if serial == 0 {
		return 0, fmt.Errorf("this node keeps no two releases of %s to compare", s.Name)
	}
	return 0, fmt.Errorf(`this node does not keep the files of release %d; "fnsrelay show %s" lists those it has`,
		serial, s.Name)
}

// compare adds the differences between two directories.
func (d *Differences) compare(source tree.Source, dir string, before, after tree.Ref) error {
	return tree.Diff(source, before, after, func(was, is *tree.Entry) error {
		if was != nil && is != nil && was.Ref.Dir == is.Ref.Dir {
			path := tree.Join(dir, is.Name)
			if is.Kind == tree.Directory {
				return d.compare(source, path, was.Ref, is.Ref)
			}
			// A file that was changed and changed back differs only in its stamp.
			restamped := *was
			restamped.Stamp = is.Stamp
			if restamped != *is {
				d.add(tree.Changed, path, is)
			}
			return nil
		}
		if was != nil {
			d.add(tree.Removed, tree.Join(dir, was.Name), was)
		}
		if is != nil {
			d.add(tree.Added, tree.Join(dir, is.Name), is)
		}
		return nil
	})
}
