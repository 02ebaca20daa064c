package sets

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// shouldCollect reports whether a routine collection is due.
func (h *History) shouldCollect() (bool, error) {
	// Garbage is also how a failed upload or an interrupted collection shows.
	hasGarbage, err := h.objects.HasNewGarbage()
	if err != nil {
		return false, err
	}
	hasGarbage = hasGarbage || h.hasStalePins()
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	if h.isUploading() {
		return false, nil
	}
	retired := h.retired(h.retention())
	if len(h.state.Releases.unfinished(h.now())) == 0 {
		return hasGarbage || len(retired) > 0, nil
	}
	// Prefer to wait until nothing is arriving: a page that is not here yet may
	// refer to an orphan, or to objects that only a retired release has.
	isOverdue := h.now().Sub(h.state.Collected).Abs() > 24*time.Hour
	return len(retired) >= maxUnfinished || len(retired) == 0 && isOverdue, nil
}

// hasStalePins reports whether an unfinished release has been superseded and has left
// the list since the last collection. Its pin still hides its objects from the count
// of garbage.
func (h *History) hasStalePins() bool {
	roots := read(h.state, func() []tree.Ref { return h.state.Releases.roots() })
	return h.objects.PinsOthersThan(roots)
}

// hasGarbage reports whether there may be objects that no release on the list needs.
func (h *History) hasGarbage() (bool, error) {
	if h.hasStalePins() {
		return true, nil
	}
	return h.objects.HasGarbage()
}

// retention returns the policy as of now. The caller holds state.mu.
func (h *History) retention() retention { return retentionOf(&h.state.savedState, h.now()) }

func (h *History) retired(policy retention) releaseList {
	return policy.retired(cmp.Or(h.rule.Keep, DefaultKeep))
}

// orphanPolicy says when a collection deletes objects that no release has named.
type orphanPolicy int

const (
	// keepAwaitedOrphans keeps them for a while if a release is still to come whole.
	keepAwaitedOrphans orphanPolicy = iota
	// dropAllOrphans also leaves no garbage in any pack, whatever that costs.
	dropAllOrphans
)

// collect drops the retired releases, and deletes the objects that no other
// release needs. The caller holds Set.work.
func (h *History) collect() error { return h.drop(h.retired, keepAwaitedOrphans) }

// drop takes the chosen releases off the list, and deletes the objects that no
// other release needs. The caller holds Set.work.
func (h *History) drop(choose func(retention) releaseList, orphans orphanPolicy) error {
	h.arrivals.Lock()
	defer h.arrivals.Unlock()
	h.expireLeases()

	var dropped releaseList
	var plan objects.Collection
	h.state.update(func() {
		dropped = choose(h.retention())
		h.state.Releases = h.state.Releases.without(dropped)
		h.state.Collected = h.now()
		awaitsPages := h.isUploading() || len(h.state.Releases.unfinished(h.now())) > 0
		plan = objects.Collection{
			Keep:        h.state.Releases.roots(),
			Retired:     dropped.roots(),
			DropOrphans: orphans == dropAllOrphans || !awaitsPages,
			Thorough:    orphans == dropAllOrphans,
		}
	})

	// The list is saved first, so that it never has a release whose objects are
	// gone. On a full disk that has to wait, and an empty file says so. Without
	// even that, a scrub finds the loss after a restart.
	if err := h.state.flush(); diskspace.IsFull(err) {
		_ = os.WriteFile(h.staleListMarker(), nil, 0o600)
	} else if err != nil {
		h.state.update(func() {
			h.state.Releases = slices.Concat(h.state.Releases, dropped)
			h.state.Releases.sort()
		})
		return err
	}
	count, err := h.objects.Collect(plan)
	if count > 0 {
		h.log.Info("deleted objects that no release needs", "count", count)
	}
	if flushErr := h.state.flush(); flushErr != nil {
		return errors.Join(err, flushErr)
	}
	_ = os.Remove(h.staleListMarker()) // If it stays, it only costs a survey.
	return err
}

// staleListMarker returns the path of a file whose presence means that the saved
// list may have releases whose objects have been collected.
func (h *History) staleListMarker() string { return filepath.Join(h.state.dir, "stale") }

// surveyIfListIsStale finds the releases that the saved list still has as whole, although
// their objects have been collected.
func (h *History) surveyIfListIsStale() error {
	if _, err := os.Lstat(h.staleListMarker()); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return h.surveyWhole()
}

// reclaimable estimates how many bytes the set could give up for the sake of an
// incoming release, which may be zero.
func (h *History) reclaimable(incoming release.ID) (int64, error) {
	h.expireLeases()
	h.state.mu.Lock()
	expendable := h.retention().expendable(incoming)
	keep := h.state.Releases.without(expendable).roots()
	h.state.mu.Unlock()

	hasGarbage, err := h.hasGarbage()
	if err != nil || !hasGarbage && len(expendable) == 0 {
		return 0, err
	}
	return h.objects.Reclaimable(keep)
}

// Drop forgets kept releases, and at once deletes what only they had, from the
// objects and from the mirror's old trees. It also collects all other garbage.
func (s *Set) Drop(serials ...uint64) error {
	s.work.Lock()
	defer s.work.Unlock()
	s.adjustReserve()
	var refusal error
	choose := func(policy retention) releaseList {
		var named releaseList
		named, refusal = s.releasesToDrop(policy, serials)
		if refusal != nil {
			return nil
		}
		return slices.Concat(named, s.History.retired(policy).without(named))
	}
	if err := s.History.drop(choose, dropAllOrphans); err != nil || refusal != nil {
		return cmp.Or(refusal, err)
	}
	if s.checkout == nil {
		return nil
	}
	return s.checkout.prune(noGrace)
}

func (s *Set) releasesToDrop(policy retention, serials []uint64) (named releaseList, err error) {
	for _, r := range policy.state.Releases {
		if slices.Contains(serials, r.Serial) {
			named = append(named, r)
		}
	}
	for _, serial := range serials {
		if named.first(func(r *knownRelease) bool { return r.Serial == serial }) == nil {
			return nil, fmt.Errorf(`this node does not keep release %d of %s; "fnsrelay show %[2]s" lists those that it does`,
				serial, s.Name)
		}
	}
	if r := named.first(policy.isEssential); r != nil {
		return nil, fmt.Errorf("release %d of %s is shown here, or is about to be; "+
			"first replace it with a rollback, a release or a withdrawal", r.Serial, s.Name)
	}
	return named, nil
}
