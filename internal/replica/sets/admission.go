package sets

import (
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// admission finds room for the objects that links send. It declines a release
// that cannot fit: its objects are deleted, and further ones are discarded as they
// come, so that they hold up no other mail. Once there is room, reconciliation
// fetches them again.
//
// The caller of its methods holds none of the set's locks.
type admission struct{ *Set }

// batchSize is the size of some blocks, on disk and uncompressed.
type batchSize struct{ stored, raw int64 }

func sizeOf(blocks []objects.Block) batchSize {
	stored, raw := objects.Sizes(blocks)
	return batchSize{stored: stored, raw: raw}
}

// scale estimates the room for raw bytes that compress as well as the batch did.
func (b batchSize) scale(raw int64) int64 {
	return int64(float64(raw) * float64(b.stored) / float64(max(b.raw, 1)))
}

func (a admission) demand(id release.ID, bytes int64) demand {
	return demand{path: a.state.dir, bytes: bytes, incoming: id}
}

// admitBatch makes room for a batch of a release that is on the list. It reports
// whether the batch is to be stored.
func (a admission) admitBatch(id release.ID, size batchSize) (bool, error) {
	a.reconsider()
	r := a.state.unfinished().find(id)
	if r == nil && a.isDeclined(id) {
		a.reclaimer.deferMargin()
		return false, nil
	}
	if r == nil {
		return true, nil
	}
	err := a.reclaimer.makeRoom(a.demand(id, size.stored))
	if isShortage(err) {
		return false, a.decline(r, size)
	}
	return err == nil, err
}

// checkRest declines a release if what is still to come of it cannot fit. Call it
// after a batch is stored, since only the pages tell what is new in a release.
func (a admission) checkRest(id release.ID, size batchSize) error {
	r := a.state.unfinished().find(id)
	if r == nil || a.demand(id, weightOf(r.Root)).isMet() {
		return nil
	}
	if read(a.state, func() bool { return r.fits }) {
		return nil
	}
	lacking, isExact, err := a.lackingBytes(r)
	if err != nil {
		return err
	}
	err = a.reclaimer.check(a.demand(id, size.scale(lacking)))
	if isShortage(err) {
		return a.decline(r, size)
	}
	if !isExact {
		a.reclaimer.deferMargin()
	}
	a.state.mu.Lock()
	defer a.state.mu.Unlock()
	r.fits = isExact && err == nil
	return err
}

// lackingBytes returns the size of the chunks that a release is known to lack.
// While pages are missing that is not exact, but a lower bound.
func (a admission) lackingBytes(r *knownRelease) (bytes int64, isExact bool, err error) {
	isExact = true
	counted := map[objects.Prefix]bool{}
	err = a.History.survey(r, func(missing tree.Ref) {
		prefix := objects.PrefixOf(missing.ID)
		if !missing.IsChunk() {
			isExact = false
		} else if !counted[prefix] {
			counted[prefix] = true
			bytes += missing.Bytes
		}
	})
	return bytes, isExact, err
}

// decline deletes what has arrived of a release, and notes how much it needs.
func (a admission) decline(r *knownRelease, size batchSize) error {
	a.reclaimer.deferMargin()
	a.work.Lock()
	defer a.work.Unlock()
	lacking, _, err := a.lackingBytes(r)
	if err != nil || read(a.state, func() bool { return r.Whole }) {
		return err
	}
	needed := max(size.stored, size.scale(lacking))
	before := diskspace.Of(a.state.dir)

	// The release is marked within the collection, so that Advance and a batch
	// from another link cannot take it up again half-way.
	markDeclined := func(retention) releaseList {
		r.Needs = needed
		r.isDeclining = true
		r.HeldBytes = 0
		r.survey = survey{}
		r.fits = false
		return nil
	}
	dropErr := a.History.drop(markDeclined, dropAllOrphans)
	after := diskspace.Of(a.state.dir)
	needed += max(after.Free-before.Free, 0)
	// The margin is for the spool, through which the objects have to pass.
	needed += min(needed, marginOf(after))
	reclaimable, err := a.reclaimer.reclaimable(a.demand(r.ID, needed))

	a.state.update(func() {
		r.Needs = max(needed-reclaimable, 1)
		r.isDeclining = false
	})
	a.log.Error("declined a release", "reason", read(a.state, func() error { return a.shortageOf(r, after) }))
	return errors.Join(dropErr, err)
}

// reconsider takes up the declined releases for which there is room by now.
func (a admission) reconsider() {
	isDeclined := func(r *knownRelease) bool { return r.isDeclined() }
	if read(a.state, func() *knownRelease { return a.state.Releases.first(isDeclined) }) == nil {
		return
	}
	space := diskspace.Of(a.state.dir)

	var resumed releaseList
	a.History.arrivals.RLock()
	defer a.History.arrivals.RUnlock()
	a.state.mu.Lock()
	for _, r := range a.state.Releases {
		if r.isDeclined() && !r.isDeclining && r.Needs <= space.Free {
			r.Needs = 0
			a.state.dirty = true
			resumed = append(resumed, r)
		}
	}
	a.state.mu.Unlock()

	for _, r := range resumed {
		_ = a.History.objects.Pin(r.Root) // Each batch pins its release again.
		a.log.Info("there is room for a release now", "serial", r.Serial)
		a.wantsObjects.Store(true)
		a.state.notify()
	}
}

func (a admission) isDeclined(id release.ID) bool {
	a.state.mu.Lock()
	defer a.state.mu.Unlock()
	r := a.state.Releases.find(id)
	return r != nil && r.isDeclined()
}

// shortageOf says why a release is declined, or returns nil if it is nil or not
// declined. The caller holds state.mu.
func (a admission) shortageOf(r *knownRelease, space diskspace.Space) error {
	if r == nil || !r.isDeclined() {
		return nil
	}
	shortage := &diskspace.ShortageError{Path: a.state.dir, Needed: r.Needs, Free: space.Free}
	return fmt.Errorf("cannot take release %d: %w; make room there, or release less", r.Serial, shortage)
}

func isShortage(err error) bool {
	_, ok := errors.AsType[*diskspace.ShortageError](err)
	return ok
}

// Shortage says why the latest release does not fit on this node, or is nil.
func (s *Set) Shortage() error {
	// Every report asks this of every set, so the disk is measured only if need be.
	if latest := s.state.latest(); latest == nil || !read(s.state, latest.isDeclined) {
		return nil
	}
	space := diskspace.Of(s.state.dir)
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	return admission{s}.shortageOf(s.state.Releases.latest(), space)
}

// TakeFetchRequest reports whether the set has found room, since the last call,
// for a release that it had declined. The caller then reconciles with its links.
func (s *Set) TakeFetchRequest() bool { return s.wantsObjects.Swap(false) }
