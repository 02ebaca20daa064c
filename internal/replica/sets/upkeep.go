package sets

import (
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// restPerWork keeps what is done in the background to a small share of the time.
const restPerWork = 50

// Maintain removes the trees that readers have had time to leave, collects what no
// kept release needs, and saves the set's memory. Call it now and then.
func (s *Set) Maintain() (err error) {
	s.tending.Lock()
	defer s.tending.Unlock()
	if s.mirror != "" && s.linkSynced {
		err = s.mirror.Prune(s.staged, s.now())
	}
	if began := s.now(); !began.Before(s.rested) {
		if err = errors.Join(err, s.measure()); view(s, s.shouldCollect) {
			err = errors.Join(err, s.collect())
		}
		s.rested = began.Add(min(restPerWork*s.now().Sub(began), time.Minute))
	}
	return errors.Join(err, s.Flush())
}

func (s *Set) inUse(id release.ID) bool {
	for _, l := range s.Lines {
		if l.uses(id) {
			return true
		}
	}
	return id == s.Shown
}

// shouldCollect waits, if it can, until nothing is arriving: a part of a tree
// that is not here yet may name what a retired release had.
func (s *Set) shouldCollect() bool {
	now := s.now()
	_, retired := s.Releases.divide(now, s.inUse)
	switch {
	case len(s.Releases) == 0, now.Before(s.busyUntil):
		return false
	case len(retired) == 0:
		return now.Sub(s.Collected).Abs() > 24*time.Hour // for objects that wait in vain
	}
	return len(s.Releases.unfinished(now)) == 0 || len(retired) >= maxUnfinished
}

func (s *Set) collect() error {
	s.arriving.Lock()
	defer s.arriving.Unlock()
	var keep, retired history
	s.change(func() {
		keep, retired = s.Releases.divide(s.now(), s.inUse)
		s.Releases, s.Collected = keep, s.now()
	})
	// First, so that no release is ever listed whose objects are gone.
	if err := s.Flush(); err != nil {
		s.change(func() {
			s.Releases = slices.Concat(keep, retired)
			s.Releases.sort()
		})
		return err
	}
	expired, err := s.objects.Collect(keep.roots(), retired.roots())
	if expired > 0 {
		s.log.Warn("dropped objects that no release has named", "count", expired)
	}
	return err
}

// reassess forgets damaged objects, and finds the releases that are no longer
// whole. Reconciliation then fetches what they lack.
func (s *Set) reassess() error {
	if !s.doubted.Swap(false) && !s.objects.Damaged() {
		return nil
	}
	err := s.collect()
	if err == nil {
		err = s.resurvey()
	}
	if err != nil {
		s.doubted.Store(true)
	}
	return err
}

func (s *Set) resurvey() error {
	for _, h := range view(s, func() history { return s.Releases }) {
		isWhole := func() bool { return h.Whole }
		if !view(s, isWhole) {
			continue
		}
		if err := s.walk(h, nil); err != nil {
			return err
		}
		if !view(s, isWhole) {
			s.log.Warn("stored objects are damaged or gone, and will be fetched again", "serial", h.Serial)
		}
	}
	return nil
}
