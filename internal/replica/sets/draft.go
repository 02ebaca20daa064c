package sets

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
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

// maxClockSkew is how far ahead of the clock a release may be dated without one
// of the two being taken for wrong.
const maxClockSkew = time.Hour

// NewDraft starts the release that follows those in a set's status.
func NewDraft(status *Status, now time.Time) *Draft {
	d := &Draft{Differences: Differences{Paths: []Difference{}}, began: now, releases: status.Releases}
	if len(status.Releases) == 0 {
		d.Release = release.After(status.Name, nil, now)
		return d
	}
	d.last = &status.Releases[0]
	last := d.last.Release
	if d.last.FormerKey {
		last.Serial = 0 // A stolen key may have signed the maximum.
	}
	d.Release = release.After(status.Name, &last, now)
	// Unchanged files keep their time, which needs all of the last tree.
	if d.last.Whole {
		d.old = last.Root
	}
	if d.last.FormerKey {
		d.ResetTime()
	}
	return d
}

// Revises reports whether root is the tree that the draft is based on. All objects of that
// tree are on the node.
func (d *Draft) Revises(root tree.Ref) bool { return d.old == root }

// IsDatedAhead reports whether the draft's files would be dated well ahead of the
// clock, because those of the last release are.
func (d *Draft) IsDatedAhead() bool { return d.Time > d.began.Add(maxClockSkew).Unix() }

// ResetTime dates all files by the clock if the draft is dated ahead. Call it before
// the draft is given its tree.
func (d *Draft) ResetTime() {
	if d.IsDatedAhead() {
		d.Time = d.began.Unix()
		d.old = tree.Ref{}
	}
}

// CheckShrinkage returns an error if a tree looks like an accident: empty, or less than
// half of the last one.
func (d *Draft) CheckShrinkage(next tree.Totals) error {
	var last tree.Totals
	if d.last != nil {
		last = d.last.Root.Totals
	}
	return checkShrinkage(last, next, "the last release had")
}

// checkShrinkage compares two trees. lastHad introduces the first in the error.
func checkShrinkage(last, next tree.Totals, lastHad string) error {
	// Smaller trees often halve on purpose.
	const (
		fewFiles = 10
		fewBytes = 1 << 20
	)
	switch {
	case next.Files == 0:
		return errors.New("it has no files")
	case last.Files >= fewFiles && next.Files < (last.Files+1)/2:
		return fmt.Errorf("it has %s, and %s %d", english.Plural(int(next.Files), "file", ""), lastHad, last.Files)
	case last.Bytes >= fewBytes && next.Bytes < last.Bytes/2:
		return fmt.Errorf("it has %s, and %s %s",
			humanize.Bytes(uint64(next.Bytes)), lastHad, humanize.Bytes(uint64(last.Bytes)))
	}
	return nil
}

// setRoot gives the draft the tree that build makes, and uploads its new objects. On a
// tight disk it calls build twice.
func (d *Draft) setRoot(ctx context.Context, source tree.Source, to objects.LimitedDestination,
	build func(*tree.Revision) (tree.Ref, error),
) error {
	produce := func(put tree.Put) (err error) {
		d.Differences = Differences{Paths: []Difference{}}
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
	source tree.Source, to objects.LimitedDestination,
) error {
	d.RootAttributes = listing.RootAttributes()
	unused := *scanner
	return d.setRoot(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) {
		*scanner = unused
		scanner.Revision = revision
		scanner.Old = d.old
		return scanner.Read(ctx, listing)
	})
}

// RollBack gives the draft the files of an earlier release, and returns that
// release. If serial is 0, it picks the latest one that differs from the last,
// was not cancelled, and is signed by a listed key.
func (d *Draft) RollBack(ctx context.Context, serial uint64, source tree.Source, to objects.LimitedDestination) (*Info, error) {
	// If a key has just been removed, its release is the one to undo.
	undoesFormerKey := d.followsFormerKey()
	var kept, underFormerKeys []uint64
	for i := range d.releases {
		earlier := &d.releases[i]
		if !earlier.Whole || earlier.Withdraws() {
			continue
		}
		kept = append(kept, earlier.Serial)
		if earlier.FormerKey {
			underFormerKeys = append(underFormerKeys, earlier.Serial)
		}
		isNamed := serial == earlier.Serial
		isEarlier := i > 0 || undoesFormerKey
		isCandidate := serial == 0 && isEarlier && !earlier.Cancelled && !earlier.FormerKey
		if !isNamed && !isCandidate {
			continue
		}
		if err := d.restore(ctx, earlier, source, to); err != nil {
			return earlier, err
		}
		if isNamed || undoesFormerKey || d.differsFromLast() {
			d.Note = release.RollbackNote(earlier.Serial, d.Note)
			return earlier, release.CheckNote(d.Note)
		}
	}
	switch {
	case serial != 0:
		return nil, fmt.Errorf("this node does not keep the files of release %d of %s; it keeps those of %v", serial, d.Set, kept)
	case len(underFormerKeys) > 0:
		return nil, fmt.Errorf("there is no release of %s to go back to but %v, whose key is no longer listed; "+
			"\"fnsrelay show %[1]s\" describes them; if you trust one, name it with --to", d.Set, underFormerKeys)
	}
	return nil, fmt.Errorf("this node keeps no earlier release of %s to go back to", d.Set)
}

func (d *Draft) restore(ctx context.Context, earlier *Info, source tree.Source, to objects.LimitedDestination) error {
	d.Format = earlier.Format
	d.RootAttributes = earlier.RootAttributes
	if !d.DryRun {
		// The node may give up the earlier release to make room for the new pages.
		if err := d.leaseTree(earlier.Root, source, to); err != nil {
			return err
		}
	}
	return d.setRoot(ctx, source, to, func(revision *tree.Revision) (tree.Ref, error) {
		return revision.Restore(d.old, earlier.Root)
	})
}

// leaseTree asks a destination whether it has the objects of a tree, which makes it
// keep them until the upload ends. It skips the files of the last release, which stays.
func (d *Draft) leaseTree(root tree.Ref, source tree.Source, to objects.Destination) error {
	const idsPerRequest = 4096
	seen := map[tree.ID]bool{}
	if d.old != (tree.Ref{}) {
		err := tree.Walk(source, d.old, func(ref tree.Ref) bool {
			seen[ref.ID] = true
			return ref.Dir
		})
		if err != nil {
			return err
		}
	}
	var ids []tree.ID
	err := tree.Walk(source, root, func(ref tree.Ref) bool {
		if seen[ref.ID] {
			return false
		}
		seen[ref.ID] = true
		ids = append(ids, ref.ID)
		return !ref.IsChunk()
	})
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(ids, idsPerRequest) {
		if _, err := to.Missing(batch...); err != nil {
			return err
		}
	}
	return nil
}

// HasChanges reports whether releasing the draft would change anything. If the draft's Signer
// is set, a different signing key counts as a change.
func (d *Draft) HasChanges() bool {
	if d.last == nil {
		return true
	}
	hasOtherSigner := d.Signer != nil && !d.Signer.Equal(d.last.Signer)
	return d.differsFromLast() || hasOtherSigner || d.followsFormerKey()
}

func (d *Draft) differsFromLast() bool {
	last := d.last
	sameStart := d.Start == last.Start || last.Due(d.began)
	sameTree := d.Root == last.Root && d.RootAttributes == last.RootAttributes
	return !sameTree || d.Format != last.Format || !sameStart
}

// followsFormerKey reports whether the release that came last is under a key that
// is no longer listed. A node that still lists the key may be showing it.
func (d *Draft) followsFormerKey() bool {
	return slices.ContainsFunc(d.releases, func(r Info) bool {
		return r.FormerKey && !r.Noted.Before(d.last.Noted)
	})
}

// Seal returns the signed draft, or the last release if the draft changes nothing. The
// caller commits that one again, in case an error interrupted its first commit.
func (d *Draft) Seal(key ed25519.PrivateKey) (*release.Signed, error) {
	d.Signer = key.Public().(ed25519.PublicKey)
	if !d.HasChanges() {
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

	listsAll bool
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
	if d.listsAll || len(d.Paths) < maxListed {
		d.Paths = append(d.Paths, Difference{Action: action, Path: printable.UTF8(path), Files: files})
	} else {
		d.More++
	}
}
