package sets

import (
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/route"
)

// Note takes in a release that Rules.Admit has passed. Its objects may follow.
func (s *Set) Note(r *release.Signed, trail route.Trail) error {
	s.arriving.RLock()
	defer s.arriving.RUnlock()
	_, err := s.note(r, trail, announced)
	return err
}

// arrival says how much of a release has come.
type arrival int

const (
	announced arrival = iota // its text
	fed                      // and some objects
	entered                  // and all of them
)

// note reports whether the release is of any use, and then has it on disk.
func (s *Set) note(r *release.Signed, trail route.Trail, how arrival) (useful bool, err error) {
	s.mu.Lock()
	h, current := s.Releases.find(r.ID), s.Releases.current(s.now())
	obsolete := current != nil && current.trusted && r.ID.Compare(current.ID) < 0
	news := !obsolete && (h == nil || how >= fed && !h.Fed || how == entered && !h.Whole)
	if news {
		known := h != nil
		if !known {
			h = &held{Signed: r, Saved: string(r.Text), Noted: s.now(), Trail: trail, Whole: r.Withdraws(), trusted: s.rule.Trusts(r.Signer)}
		}
		if h.Fed, h.Whole, s.unsaved = how >= fed, h.Whole || how == entered, true; !known {
			s.Releases = s.Releases.with(h)
		}
	}
	s.mu.Unlock()
	if obsolete {
		return false, nil
	}
	if news {
		defer s.shelf.announce()
	}
	if !r.Withdraws() {
		err = s.objects.Pin(r.Root)
	}
	// Also when it is no news: the last attempt may have failed here.
	return true, errors.Join(err, s.Flush())
}

// Receive takes in objects for a release that Rules.Admit has passed. They are
// on disk, or of no use, when it returns nil. After objects.ErrMalformed the
// other runs are; after any other error the caller keeps the runs and tries again.
func (s *Set) Receive(r *release.Signed, trail route.Trail, runs []objects.Block) error {
	s.arriving.RLock()
	defer s.arriving.RUnlock()
	useful, err := s.note(r, trail, fed)
	if err != nil || !useful {
		return err
	}
	defer s.shelf.announce()
	defer s.noteParcel()
	if err = s.objects.Add(runs, roomFor(r.Root)); errors.Is(err, objects.ErrFull) {
		err = fmt.Errorf("set %s: %w; toss the bundles that came before this one", s.Name, err)
	}
	return err
}

// roomFor returns how much may arrive ahead of the pages that name it: enough
// for two such trees in any order, if that is not too much to take on trust.
func roomFor(root tree.Ref) int64 {
	const least, most = 16 << 20, 1 << 30
	return min(least+2*weightOf(root), most)
}

func weightOf(root tree.Ref) int64 { return root.Bytes + objects.Overhead*int64(root.Files+root.Dirs) }

// survey is what the last walk of an unfinished release found.
type survey struct {
	done  bool
	stale bool // objects have come since
	// awaited is the last object that was missing. Nothing can be whole before it
	// has come, so a long transfer needs only a few walks.
	awaited tree.ID
}

// walk surveys a release, and records the outcome. found may be nil.
func (s *Set) walk(h *held, found func(tree.Ref)) error {
	result := survey{done: true}
	heldBytes := h.Root.Bytes
	var err error
	if !h.Withdraws() {
		err = tree.Survey(s.Reader(), h.Root, func(r tree.Ref) {
			heldBytes -= r.Bytes
			if result.awaited = r.ID; found != nil {
				found(r)
			}
		})
	}
	if err != nil && !errors.Is(err, tree.ErrMalformed) {
		return s.suspect(err)
	}
	whole := err == nil && result.awaited == tree.ID{}
	s.mu.Lock()
	news := err != nil || whole != h.Whole
	s.unsaved = s.unsaved || h.Held != heldBytes
	h.survey, h.Held = result, heldBytes
	s.mu.Unlock()
	if err != nil {
		s.log.Warn("cannot use a release", "serial", h.Serial, "reason", err)
	}
	if news {
		s.change(func() {
			if h.Whole, h.Fed = whole, true; err != nil {
				h.Fault = err.Error()
			}
		})
	}
	return nil
}

// finish looks whether unfinished releases have become whole.
func (s *Set) finish() error {
	for _, h := range view(s, func() history { return s.Releases.unfinished(s.now()) }) {
		if last := view(s, func() survey { return h.survey }); last.done {
			if lacks, err := s.objects.Missing(last.awaited); err != nil {
				return err
			} else if lacks[0] {
				continue
			}
		}
		if err := s.walk(h, nil); err != nil {
			return err
		}
	}
	return nil
}

func (s *Set) noteParcel() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastParcel = s.now()
	for _, h := range s.Releases {
		h.survey.stale = true
	}
}

// measure finds out how much of the latest release has come, for status.
func (s *Set) measure() error {
	h := view(s, func() *held {
		return s.Releases.unfinished(s.now()).first(func(h *held) bool { return h.survey.stale })
	})
	if h == nil {
		return nil
	}
	return s.walk(h, nil)
}
