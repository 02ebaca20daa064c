package sets

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
)

// stageAhead is how long before its start a release is written out, so that
// the switch itself takes no time.
const stageAhead = time.Hour

// Advance finds out which releases are whole, and shows the one that is due.
func (s *Set) Advance(ctx context.Context) error {
	s.tending.Lock()
	defer s.tending.Unlock()
	return s.advance(ctx, false)
}

// advance with repair writes the mirror anew, wherever it now is.
func (s *Set) advance(ctx context.Context, repair bool) error {
	latest := view(s, s.latest)
	err := s.reassess()
	if err == nil {
		err = s.finish()
	}
	if err == nil && s.mirror != "" {
		err = s.show(ctx, repair)
	}
	if ctx.Err() == nil {
		s.mu.Lock()
		if s.trouble = err; latest != nil {
			s.attempted, s.attemptedAt = latest.ID, s.now()
		}
		s.mu.Unlock()
	}
	return err
}

func (s *Set) show(ctx context.Context, repair bool) error {
	now := s.now()
	s.mu.Lock()
	current, pending, known := s.Releases.current(now), s.Releases.pending(now), s.Mirror != ""
	s.mu.Unlock()
	if known && !repair && !s.mirror.IsReachable() {
		return fmt.Errorf("the directory that holds %s is gone; mount it, or run \"fnsrelay verify --repair\" to make it anew", s.mirror)
	}
	shown, err := s.mirror.Shown()
	if err != nil {
		return err
	}
	if current != nil && (s.supersedes(current, shown) || repair && current.ID == shown.Release) {
		if err := s.stage(ctx, shown, current, repair); err != nil {
			return err
		}
		shown, s.staged, s.linkSynced = s.staged, checkout.Tree{}, false
		if err := s.mirror.Show(shown); err != nil {
			return err
		}
	}
	if !s.linkSynced {
		if err := s.mirror.Sync(); err != nil {
			return err
		}
		s.linkSynced = true
	}
	s.noteShown(shown.Release)
	if pending == nil || !pending.Due(now.Add(stageAhead)) {
		s.staged = checkout.Tree{}
		return nil
	}
	return s.stage(ctx, shown, pending, false)
}

// supersedes reports whether a release is to take the place of what is shown.
// After a wipe that may be newer than anything the node has yet.
func (s *Set) supersedes(h *held, shown checkout.Tree) bool {
	if trusted := slices.ContainsFunc(s.rule.Keys, shown.SignedBy); trusted != h.trusted {
		return h.trusted || shown == checkout.Tree{}
	}
	return h.ID.Compare(shown.Release) > 0
}

func (s *Set) stage(ctx context.Context, shown checkout.Tree, h *held, distrust bool) (err error) {
	if s.staged.Release == h.ID && !distrust {
		return nil
	}
	donor := checkout.LinkSource{Tree: shown}
	if was := view(s, func() *held { return s.Releases.whole(shown.Release) }); was != nil && !distrust {
		donor.Root = was.Root
	}
	if s.staged, err = s.mirror.Build(ctx, func() tree.Source { return s.Reader() }, h.Signed, donor); err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("cannot write release %d, so %s stays as it is: %w", h.Serial, s.mirror, s.suspect(err))
	}
	return err
}

func (s *Set) noteShown(id release.ID) {
	if id == view(s, func() release.ID { return s.Shown }) {
		return
	}
	s.change(func() { s.Shown, s.Mirror = id, string(s.mirror) })
	if id != (release.ID{}) {
		s.log.Info("switched the mirror", "serial", id.Serial)
	}
}

// Serves reports whether the node has done all that a release, or a later one,
// asks of it: it shows it, or holds it whole if it has no mirror or the release
// has yet to start.
func (s *Set) Serves(id release.ID) bool {
	return view(s, func() bool {
		current := s.Releases.current(s.now())
		if s.trouble != nil || current != nil && s.mirror != "" && s.Shown != current.ID {
			return false
		}
		done := cmp.Or(s.Releases.pending(s.now()), current)
		return done != nil && done.trusted && done.ID.Compare(id) >= 0
	})
}
