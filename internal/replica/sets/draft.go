package sets

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
)

// Draft is a release in the making.
type Draft struct {
	release.Release
	Differences
	DryRun bool // store no objects

	began    time.Time
	releases []Info
	last     *Info // nil before the first release
	old      tree.Ref
}

// NewDraft starts the release that follows those in a set's status.
func NewDraft(status *Status, now time.Time) *Draft {
	d := &Draft{Differences: Differences{Paths: []Difference{}}, began: now, releases: status.Releases}
	if len(status.Releases) == 0 {
		d.Release = release.After(status.Name, nil, now)
		return d
	}
	d.last = &status.Releases[0]
	last, follows := d.last.Release, d.last.Whole
	if d.last.FormerKey {
		last.Serial = 0 // a thief may have left none to follow, nor a time
		if last.Time > now.Add(24*time.Hour).Unix() {
			last.Time, follows = 0, false
		}
	}
	// Without all of the last tree there is no telling which files keep their time.
	if d.Release = release.After(status.Name, &last, now); follows {
		d.old = last.Root
	}
	return d
}

// Shrinks returns an error if a tree looks like an accident: empty, or less than
// half of the last one.
func (d *Draft) Shrinks(next tree.Totals) error {
	const fewFiles, fewBytes = 10, 1 << 20
	var last tree.Totals
	if d.last != nil {
		last = d.last.Root.Totals
	}
	switch {
	case next.Files == 0:
		return errors.New("it has no files")
	case last.Files >= fewFiles && next.Files < (last.Files+1)/2:
		return fmt.Errorf("it has %d files, and the last release had %d", next.Files, last.Files)
	case last.Bytes >= fewBytes && next.Bytes < last.Bytes/2:
		return fmt.Errorf("it has %d bytes, and the last release had %d", next.Bytes, last.Bytes)
	}
	return nil
}

func (d *Draft) make(ctx context.Context, source tree.Source, to objects.Destination, root func(*tree.Revision) (tree.Ref, error)) error {
	produce := func(put tree.Put) (err error) {
		d.Root, err = root(&tree.Revision{Source: source, Put: put, Time: d.Time, Report: d.add})
		return err
	}
	if d.DryRun {
		return produce(func(tree.ID, []byte) error { return ctx.Err() })
	}
	return objects.Upload(ctx, to, produce)
}

// Read gives the draft the tree of a listing, and to its new objects.
func (d *Draft) Read(ctx context.Context, listing *scan.Listing, reading *scan.Scanner, source tree.Source, to objects.Destination) error {
	return d.make(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) {
		reading.Revision, reading.Old = revision, d.old
		return reading.Read(ctx, listing)
	})
}

// RollBack gives the draft the files of the release with a serial or, for 0, of
// the latest that nodes have shown and that differs from the last. It returns that.
func (d *Draft) RollBack(ctx context.Context, serial uint64, source tree.Source, to objects.Destination) (*Info, error) {
	var kept []uint64
	for i := range d.releases {
		earlier := &d.releases[i]
		if !earlier.Whole || earlier.Withdraws() {
			continue
		}
		if kept = append(kept, earlier.Serial); serial != earlier.Serial && (serial != 0 || i == 0 || earlier.Cancelled) {
			continue
		}
		d.Format, d.Differences = earlier.Format, Differences{Paths: []Difference{}}
		err := d.make(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) { return revision.Restore(d.old, earlier.Root) })
		if err != nil || serial != 0 || d.IsNews() {
			return earlier, err
		}
	}
	if serial != 0 {
		return nil, fmt.Errorf("this node does not keep the files of release %d of %s; it keeps those of %v", serial, d.Set, kept)
	}
	return nil, fmt.Errorf("this node keeps no earlier release of %s to go back to", d.Set)
}

// IsNews reports whether releasing the draft would change anything.
func (d *Draft) IsNews() bool {
	last := d.last
	if last == nil {
		return true
	}
	sameStart := d.Start == last.Start || last.Due(d.began)
	return d.Root != last.Root || d.Format != last.Format || !sameStart || last.FormerKey
}

// Seal returns the draft signed or, if it is no news, the last release. That one
// is to be entered all the same, in case an error cut its entering short.
func (d *Draft) Seal(key ed25519.PrivateKey) (*release.Signed, error) {
	if !d.IsNews() {
		return &d.last.Signed, nil
	}
	return release.Parse(d.Sign(key))
}

// Difference is a file, or a directory with all in it, that a release adds,
// changes or removes.
type Difference struct {
	Action tree.Action `json:"action"`
	Path   string      `json:"path"` // a directory's ends in a slash
	Files  int         `json:"files"`
}

// Differences is how a tree differs from the one before.
type Differences struct {
	Added   int          `json:"added"` // files
	Changed int          `json:"changed"`
	Removed int          `json:"removed"`
	Paths   []Difference `json:"paths"`    // the first thousand
	More    int          `json:"unlisted"` // paths
}

func (d *Differences) add(action tree.Action, path string, e *tree.Entry) {
	files := int(e.Totals().Files)
	counts := []*int{&d.Added, &d.Changed, &d.Removed}
	*counts[slices.Index([]tree.Action{tree.Added, tree.Changed, tree.Removed}, action)] += files
	if e.Kind == tree.Directory {
		path += "/"
	}
	if len(d.Paths) < 1000 {
		d.Paths = append(d.Paths, Difference{action, path, files})
	} else {
		d.More++
	}
}
