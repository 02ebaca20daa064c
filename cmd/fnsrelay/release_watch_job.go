package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/watch"
)

var (
	// errNotQuiet puts a release off until the quiet period has passed.
	errNotQuiet = errors.New("the directory is still changing")
	// errSuperseded leaves somebody else's release, such as a rollback, in place.
	errSuperseded = errors.New("the set has a later release, and the directory has not changed")
)

// watchedSource is what a watch knows of its directory. It holds nothing for each
// file, since the node has the tree.
type watchedSource struct {
	options     scan.Options
	released    *release.Release // the directory's last; nil before the first
	listedAt    time.Time        // when the listing for that began
	listingTook time.Duration    // for the last full listing
	baseline    *scan.Baseline   // of that listing
	mounts      watch.Mounts     // that hold its files
	shrinkage   sets.ShrinkGuard
	pages       tree.PageCache
	dates       watchDates
	datedAhead  bool // the warning has been given
}

// release brings the set up to date with the directory.
func (w *releaseWatch) release(node *control.Client) error {
	job, err := w.newJob(w.cmd, node, w.request)
	if err != nil {
		return err
	}
	if err := w.chooseFormat(job); err != nil {
		return err
	}
	w.startWatching(w.tree.options(job))
	began := time.Now()
	usualDate := job.draft.Time
	listing, err := w.readChanges(job)
	isFullScan := errors.Is(err, scan.ErrNeedsFullList)
	if isFullScan {
		job.draft.Time = usualDate
		listing, err = w.readAll(job)
	}
	if errors.Is(err, errSuperseded) {
		w.scheduleScan()
		return nil
	} else if err != nil {
		return err
	}
	if err := w.checkDraft(job); err != nil {
		return err
	}
	latest, err := job.commit()
	if err != nil {
		return err
	}
	if isFullScan {
		job.saveStatCache()
		job.saveFlags()
		w.scheduleScan()
	}
	w.announce(job, latest)
	w.noteDate(job, latest, began, isFullScan)
	w.noteRelease(latest, listing, began)
	if job.result.Released && !node.Settings.HasDaemon {
		settle(w.cmd, node)
	}
	return nil
}

// startWatching starts the watch, or starts it anew if the set's config has changed.
func (w *releaseWatch) startWatching(options scan.Options) {
	if w.changes != nil && options.Equal(&w.source.options) {
		return
	}
	if w.changes != nil {
		w.changes.Close()
	}
	w.source.options = options
	w.changes = watch.NewSubtree(w.dir, options.Excludes, func(err error) { warn(w.cmd, "warning: "+err.Error()) })
	w.scanAt = time.Time{}
}

// readChanges gives the draft the last tree with the pending paths read anew.
func (w *releaseWatch) readChanges(job *releaseJob) (*scan.Listing, error) {
	source := &w.source
	followsOwnTree := source.released != nil && job.draft.Revises(source.released.Root)
	isCheckedWhole := job.draft.Format != release.Files
	if w.isScanDue() || !followsOwnTree || isCheckedWhole {
		return nil, scan.ErrNeedsFullList
	}
	if err := w.checkMounts(); err != nil {
		return nil, err
	}
	ctx := w.cmd.Context()
	listing, err := source.baseline.ListChanges(ctx, w.pending)
	if err != nil {
		return nil, err
	}
	if !w.isSuperseded(job) {
		job.draft.Time = source.dates.next(w.pathsToDate(), time.Now())
	}
	job.scanner = &scan.Scanner{Progress: func(int64) {}}
	if err := job.draft.Read(ctx, listing, job.scanner, source.pages.Before(job.set), job.set); err != nil {
		return nil, err
	}
	if err := w.refuseShrunken(job.draft.CheckShrinkage(job.draft.Root.Totals)); err != nil {
		return nil, err
	}
	if job.draft.Added > 0 {
		w.tree.warnOfLeaks(job, listing, sets.LastFlags{})
	}
	return listing, nil
}

// readAll gives the draft the tree of a full scan.
func (w *releaseWatch) readAll(job *releaseJob) (*scan.Listing, error) {
	if warning := job.node.Settings.Warning; warning != "" {
		warn(w.cmd, warning)
	}
	last := w.prepare(job)
	if w.source.released == nil && !w.force {
		w.source.mounts = savedMounts(last, w.dir)
	}
	if err := w.checkMounts(); err != nil {
		return nil, err
	}
	mounts := watch.ReadMounts().Holding(w.dir, w.source.options.Excludes)
	began := time.Now()
	listing, err := scan.List(w.cmd.Context(), w.dir, w.source.options)
	if err != nil {
		return nil, err
	}
	w.source.listingTook = time.Since(began)
	hasChanged := len(w.pending) > 0 || listing.LastChange().After(w.source.listedAt)
	if w.isSuperseded(job) && !hasChanged {
		return nil, errSuperseded
	}
	// No event tells of what changed before the watch began, or on a network filesystem.
	if age := time.Since(listing.LastChange()); age >= 0 && age < w.watch.quiet {
		return nil, errNotQuiet
	}
	if err := w.take(job, listing, last); err != nil {
		return nil, err
	}
	w.source.mounts = w.source.mounts.With(mounts)
	next := w.toRemember(job, last)
	next.Watched = []byte(w.dir)
	for _, point := range w.source.mounts {
		next.Mounts = append(next.Mounts, []byte(point))
	}
	job.remember(next, last)
	return listing, nil
}

// isSuperseded reports whether somebody else has released the set since this watch did.
func (w *releaseWatch) isSuperseded(job *releaseJob) bool {
	releases := job.set.Releases
	if w.source.released == nil || len(releases) == 0 {
		return false
	}
	return releases[0].Serial > w.source.released.Serial
}

// savedMounts returns the mounts that held a directory when it was last watched.
func savedMounts(last sets.LastFlags, dir string) (mounts watch.Mounts) {
	if string(last.Watched) != dir {
		return nil
	}
	for _, point := range last.Mounts {
		mounts = append(mounts, string(point))
	}
	return mounts
}

func (w *releaseWatch) checkMounts() error {
	if len(w.source.mounts) == 0 {
		return nil
	}
	current := watch.ReadMounts()
	for _, point := range w.source.mounts {
		if !current.Has(point) {
			return fmt.Errorf("%s is not released, since nothing is mounted at %s any more; mount it again or, "+
				"if it is gone for good, release once without --watch and restart this command", w.dir, point)
		}
	}
	return nil
}

// checkDraft returns an error if a draft that has its tree must not be released.
func (w *releaseWatch) checkDraft(job *releaseJob) error {
	// A mount may have gone while the files were read.
	if err := w.checkMounts(); err != nil {
		return err
	}
	if w.watch.quiet > 0 && w.changes.HasChanges() {
		return errNotQuiet
	}
	if w.isSuperseded(job) {
		w.source.shrinkage = sets.ShrinkGuard{} // The operator has set a new standard.
	}
	return w.refuseShrunken(w.source.shrinkage.Check(job.draft.Root.Totals, time.Now()))
}

// announce prints a new release. On the first attempt it also reports that nothing has
// changed.
func (w *releaseWatch) announce(job *releaseJob, latest *release.Signed) {
	if !job.result.Released && w.source.released != nil {
		return
	}
	job.describe(&latest.Release)
	if job.draft.IsDatedAhead() && !w.source.datedAhead {
		job.warnOfClock()
		w.source.datedAhead = true
	}
	if *w.asJSON {
		_ = json.NewEncoder(w.cmd.OutOrStdout()).Encode(job.result) // One line for each.
	} else {
		job.print(job.result.Released)
	}
}

// pathsToDate returns the changed paths whose files get the date of the next release.
func (w *releaseWatch) pathsToDate() []string {
	if w.source.options.Archive {
		return nil // They keep their own.
	}
	return w.pending
}

// noteDate records the date of the latest release, which may be somebody else's.
func (w *releaseWatch) noteDate(job *releaseJob, latest *release.Signed, began time.Time, isFullScan bool) {
	last := w.source.released
	if last != nil && last.Serial == latest.Serial {
		return
	}
	pathsKnown := job.result.Released && !isFullScan
	w.source.dates.note(latest.Time, began, w.pathsToDate(), pathsKnown)
}

func (w *releaseWatch) noteRelease(latest *release.Signed, listing *scan.Listing, began time.Time) {
	w.source.released = &latest.Release
	w.source.listedAt = began
	w.source.baseline = listing.Baseline()
	w.source.shrinkage.Note(latest.Root.Totals, time.Now())
	w.pending = nil
	// These flags are meant for the directory as the operator saw it.
	w.force = false
	w.checksum = false
}
