package sets

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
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
	releases []Info   // the latest first
	last     *Info    // nil before the first release
	old      tree.Ref // the tree to compare with; zero if there is none
}

// NewDraft starts the release that follows those in a set's status.
func NewDraft(status *Status, now time.Time) *Draft {
	d := &Draft{Differences: Differences{Paths: []Difference{}}, began: now, releases: status.Releases}
	if len(status.Releases) == 0 {
		d.Release = release.After(status.Name, nil, now)
		return d
	}
	d.last = &status.Releases[0]
	last := d.last.Release
	// Unchanged files keep their time, which needs all of the last tree.
	keepsTimes := d.last.Whole
	if d.last.FormerKey {
		// A revoked key may have signed the maximum serial or a future time; ignore both.
		last.Serial = 0
		if last.Time > now.Add(24*time.Hour).Unix() {
			last.Time = 0
			keepsTimes = false
		}
	}
	d.Release = release.After(status.Name, &last, now)
	if keepsTimes {
		d.old = last.Root
	}
	return d
}

// Shrinks returns an error if a tree looks like an accident: empty, or less than
// half of the last one.
func (d *Draft) Shrinks(next tree.Totals) error {
	// Smaller trees often halve on purpose.
	const (
		fewFiles = 10
		fewBytes = 1 << 20
	)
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

// setRoot gives the draft the tree that build makes, and uploads its new objects.
func (d *Draft) setRoot(ctx context.Context, source tree.Source, to objects.Destination,
	build func(*tree.Revision) (tree.Ref, error),
) error {
	produce := func(put tree.Put) (err error) {
		revision := &tree.Revision{Source: source, Put: put, Time: d.Time, Report: d.add}
		d.Root, err = build(revision)
		return err
	}
	if d.DryRun {
		discard := func(tree.ID, []byte) error { return ctx.Err() }
		return produce(discard)
	}
	return objects.Upload(ctx, to, produce)
}

// Read gives the draft the files of a listing. It reads the last release from
// source, and uploads the new objects to the destination.
func (d *Draft) Read(ctx context.Context, listing *scan.Listing, scanner *scan.Scanner,
	source tree.Source, to objects.Destination,
) error {
	return d.setRoot(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) {
		scanner.Revision = revision
		scanner.Old = d.old
		return scanner.Read(ctx, listing)
	})
}

// RollBack gives the draft the files of an earlier release, and returns that
// release. If serial is 0, it picks the latest one that was not cancelled and
// that differs from the last.
func (d *Draft) RollBack(ctx context.Context, serial uint64, source tree.Source, to objects.Destination) (*Info, error) {
	var kept []uint64
	for i := range d.releases {
		earlier := &d.releases[i]
		if !earlier.Whole || earlier.Withdraws() {
			continue
		}
		kept = append(kept, earlier.Serial)
		isNamed := serial == earlier.Serial
		isCandidate := serial == 0 && i > 0 && !earlier.Cancelled
		if !isNamed && !isCandidate {
			continue
		}
		d.Format = earlier.Format
		d.Differences = Differences{Paths: []Difference{}}
		err := d.setRoot(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) {
			return revision.Restore(d.old, earlier.Root)
		})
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

// Seal returns the draft signed or, if it is no news, the last release. The caller
// commits that one again, in case an error interrupted its first commit.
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

// maxListed is how many paths Differences names.
const maxListed = 1000

// Differences is how a tree differs from the one before.
type Differences struct {
	Added   int          `json:"added"` // files
	Changed int          `json:"changed"`
	Removed int          `json:"removed"`
	Paths   []Difference `json:"paths"`    // the first maxListed
	More    int          `json:"unlisted"` // how many paths are not listed
}

func (d *Differences) add(action tree.Action, path string, e *tree.Entry) {
	files := int(e.Totals().Files)
	switch action {
	case tree.Added:
		d.Added += files
	case tree.Changed:
		d.Changed += files
	case tree.Removed:
		d.Removed += files
	}
	if e.Kind == tree.Directory {
		path += "/"
	}
	if len(d.Paths) < maxListed {
		d.Paths = append(d.Paths, Difference{Action: action, Path: path, Files: files})
	} else {
		d.More++
	}
}
