package sets

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// reserveFile lies beside the sets' directories. No set can have this name.
const reserveFile = ".reserve"

// reclaimer frees disk space by giving up the history of a node's sets. Its
// methods take the work lock of each set in turn, so the caller must hold none.
type reclaimer struct {
	dir     string // holds the objects of all sets
	reserve diskspace.Reserve
	sets    func() []*Set
	now     func() time.Time

	mu        sync.Mutex // held while space is being freed
	restUntil time.Time  // when keepMargin may walk the trees again

	deferredAt atomic.Int64 // the last call of deferMargin, in Unix seconds
}

func newReclaimer(registry *Registry) *reclaimer {
	return &reclaimer{
		dir:     registry.dir,
		reserve: diskspace.Reserve(filepath.Join(registry.dir, reserveFile)),
		sets:    registry.All,
		now:     registry.now,
	}
}

// demand asks for free space on one disk.
type demand struct {
	path     string
	bytes    int64
	incoming release.ID // the release whose objects need the space, or zero
}

func (d demand) isMet() bool { return diskspace.Of(d.path).Free >= d.bytes }

// marginOf returns how much of a disk history leaves free for the spool, the
// store and everything else.
func marginOf(space diskspace.Space) int64 { return min(space.Total/6, 64<<20) }

// makeRoom frees space until a demand is met. If it cannot be met, the history is
// left alone and the error is a *diskspace.ShortageError.
func (r *reclaimer) makeRoom(d demand) error {
	if err := r.check(d); err != nil || d.isMet() {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.giveUpHistory(d)
	switch {
	case d.isMet():
		return nil
	case err != nil && !diskspace.IsFull(err):
		return err
	}
	return &diskspace.ShortageError{Path: d.path, Needed: d.bytes, Free: diskspace.Of(d.path).Free}
}

// makeMoreRoom frees some space after a write has failed for lack of it.
func (r *reclaimer) makeMoreRoom(path string) error {
	err := r.makeRoom(demand{path: path, bytes: diskspace.Of(path).Free + 1})
	if isShortage(err) {
		return nil // The failed write says all that is known.
	}
	return err
}

// check returns a *diskspace.ShortageError if giving up all history would not meet
// a demand. Before it says so, it removes the old trees that readers may still be in.
func (r *reclaimer) check(d demand) error {
	if d.isMet() {
		return nil
	}
	reclaimable, err := r.reclaimable(d)
	if err != nil {
		return err
	}
	d.bytes -= reclaimable
	for _, set := range r.sets() {
		if !d.isMet() {
			set.removeOldTrees(diskspace.Of(d.path).Device)
		}
	}
	if d.isMet() {
		return nil
	}
	return &diskspace.ShortageError{Path: d.path, Needed: d.bytes, Free: diskspace.Of(d.path).Free}
}

// reclaimable estimates how much giving up all history would free for a demand.
func (r *reclaimer) reclaimable(d demand) (total int64, err error) {
	if diskspace.Of(d.path).Device != diskspace.Of(r.dir).Device {
		return 0, nil
	}
	for _, set := range r.sets() {
		bytes, err := set.History.reclaimable(d.incoming)
		if err != nil {
			return 0, err
		}
		total += bytes
	}
	return total, nil
}

// giveUpHistory collects garbage, and then drops one release of each set in turn,
// until the demand is met or nothing is left to drop.
func (r *reclaimer) giveUpHistory(d demand) error {
	var errs []error
	for _, set := range r.sets() {
		errs = append(errs, set.collectGarbage())
	}
	for progress := true; progress; {
		progress = false
		for _, set := range r.sets() {
			if d.isMet() {
				return nil
			}
			dropped, err := set.giveUpRelease(d.incoming)
			// Any other failure puts the release back on the list.
			isOffList := err == nil || diskspace.IsFull(err)
			if dropped && isOffList {
				progress = true
			}
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// deferMargin keeps history from being given up for the margin, for a few seconds. It is
// called for mail of a release that may not fit, which can fill the disk while it waits
// in the spool. If the disk is too full for any mail, the calls end.
func (r *reclaimer) deferMargin() { r.deferredAt.Store(r.now().Unix()) }

func (r *reclaimer) isMarginDeferred() bool {
	const deferFor = 10 * time.Second
	return r.now().Sub(time.Unix(r.deferredAt.Load(), 0)).Abs() < deferFor
}

// keepMargin gives up history if the disk has less than its margin free. Mail has
// to fit in the spool before any set can ask for room for it.
func (r *reclaimer) keepMargin() error {
	space := diskspace.Of(r.dir)
	d := demand{path: r.dir, bytes: marginOf(space)}
	if space.Free >= d.bytes || r.isMarginDeferred() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	began := r.now()
	if began.Before(r.restUntil) {
		return nil
	}
	// Freeing less than this would not help, so it is not worth losing a release to roll
	// back to.
	worthwhile := min(d.bytes/2, 1<<20)
	reclaimable, err := r.reclaimable(d)
	if err == nil && reclaimable >= worthwhile {
		return r.giveUpHistory(d)
	}
	r.restUntil = restAfter(began, r.now())
	return err
}

// adjustReserve writes or releases the reserve, once the set has a release. The
// node works without a reserve, so a failure is only logged.
func (s *Set) adjustReserve() {
	if s.state.latest() == nil {
		return
	}
	if err := s.reclaimer.reserve.Adjust(); err != nil {
		s.log.Debug("cannot adjust the reserve", "error", err)
	}
}

// collectGarbage deletes the objects that no release on the list needs.
func (s *Set) collectGarbage() error {
	s.work.Lock()
	defer s.work.Unlock()
	if hasGarbage, err := s.History.hasGarbage(); err != nil || !hasGarbage {
		return err
	}
	return s.History.drop(func(retention) releaseList { return nil }, dropAllOrphans)
}

// giveUpRelease drops the set's least valuable release, if it can spare one.
func (s *Set) giveUpRelease(incoming release.ID) (dropped bool, err error) {
	s.work.Lock()
	defer s.work.Unlock()
	expendable := read(s.state, func() releaseList { return s.History.retention().expendable(incoming) })
	if len(expendable) == 0 {
		return false, nil
	}
	s.log.Warn("giving up an earlier release, since the disk is short of room", "serial", expendable[0].Serial)
	choose := func(policy retention) releaseList {
		if slices.Contains(policy.expendable(incoming), expendable[0]) {
			return expendable[:1]
		}
		return nil // It has become essential meanwhile.
	}
	return true, s.History.drop(choose, dropAllOrphans)
}

// removeOldTrees removes the trees that are not shown, if the mirror is on the device.
func (s *Set) removeOldTrees(device uint64) {
	if s.checkout == nil || diskspace.Of(s.checkout.parent()).Device != device {
		return
	}
	s.work.Lock()
	defer s.work.Unlock()
	_ = s.checkout.prune(noGrace) // The set's status reports a failure.
}
