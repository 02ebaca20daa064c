package sets

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
)

// Findings is what a check of a set found.
type Findings struct {
	Mirror  string
	Checked int
	Counts  map[checkout.Fault]int
	Files   []Finding
	Mended  bool

	maxNamed int
}

// Finding is a path in the mirror that differs. It is "." for the whole mirror.
type Finding struct {
	Path  string
	Fault checkout.Fault
}

func (f *Findings) add(path string, fault checkout.Fault) {
	if fault != checkout.Unknown {
		f.Checked++
	}
	if fault == "" {
		return
	}
	if f.Counts[fault]++; len(f.Files) < f.maxNamed {
		f.Files = append(f.Files, Finding{path, fault})
	}
}

// Verify reads every stored object and every file of the mirror. With repair it
// then switches the mirror to a tree that is right.
func (s *Set) Verify(ctx context.Context, repair bool) (Findings, error) {
	findings, err := s.check(ctx, true, math.MaxInt)
	if err == nil && repair && len(findings.Files) > 0 {
		err = s.mend(ctx, true)
		findings.Mended = err == nil
	}
	if err == nil && view(s, s.hasLostObjects) {
		err = errors.New("objects of its release are damaged or gone; \"fnsrelay reconcile\" fetches them from a link, or release it again")
	}
	return findings, err
}

func (s *Set) hasLostObjects() bool {
	shown := s.Releases.find(s.Shown)
	return shown != nil && !shown.Whole
}

func (s *Set) mend(ctx context.Context, adopt bool) error {
	s.tending.Lock()
	defer s.tending.Unlock()
	if !adopt && !s.mirror.IsReachable() {
		return nil // Advance says why
	}
	return s.advance(ctx, true)
}

func (s *Set) check(ctx context.Context, deep bool, maxNamed int) (Findings, error) {
	findings := Findings{Mirror: string(s.mirror), Counts: map[checkout.Fault]int{}, maxNamed: maxNamed}
	if deep {
		if err := s.checkObjects(ctx); err != nil {
			return findings, err
		}
	}
	if s.mirror == "" {
		return findings, nil
	}
	shown, err := s.mirror.Shown()
	s.mu.Lock()
	h, current := s.Releases.whole(shown.Release), s.Releases.current(s.now())
	s.mu.Unlock()
	switch {
	case err != nil:
		return findings, err
	case !shown.HasFiles() && current != nil && !current.Withdraws() && s.supersedes(current, shown):
		findings.add(".", checkout.Missing)
	case current != nil && shown.HasFiles() && s.supersedes(current, shown):
		findings.add(".", checkout.Altered)
	case h != nil && shown.HasFiles():
		check := checkout.Check{Objects: s.Reader(), Deep: deep, Found: func(path string, fault checkout.Fault) error {
			findings.add(path, fault)
			return ctx.Err()
		}}
		err = check.Run(s.mirror, shown, h.Root)
	}
	if now, _ := s.mirror.Shown(); now != shown && ctx.Err() == nil {
		// The tree was left meanwhile, and may be gone.
		return Findings{Mirror: findings.Mirror, Checked: findings.Checked}, nil
	}
	if err == nil && deep {
		s.mu.Lock()
		s.LastCheck, s.unsaved = s.now(), s.unsaved || s.now().Sub(s.LastCheck) > time.Hour
		s.mu.Unlock()
	}
	return findings, s.suspect(err)
}

func (s *Set) checkObjects(ctx context.Context) error {
	if err := s.objects.Scrub(ctx); err != nil {
		return err
	}
	s.tending.Lock()
	defer s.tending.Unlock()
	if s.doubted.Load() || s.objects.Damaged() {
		return s.reassess()
	}
	return s.resurvey()
}

// patrol is when the next background checks are due.
type patrol struct{ next, nextDeep time.Time }

// Scrub checks and mends the set if it is time to: the size, mode and time of
// the mirror's files every few seconds, and all content every half minute. A
// large set is checked less often. Call it about once a second.
func (s *Set) Scrub(ctx context.Context) error {
	const pause, deepPause = 5 * time.Second, 30 * time.Second
	s.patrolling.Lock()
	defer s.patrolling.Unlock()
	began, p := s.now(), &s.patrol
	if p.next.IsZero() {
		p.next, p.nextDeep = began.Add(pause), began.Add(deepPause)
	}
	if began.Before(p.next) || !view(s, s.isAtRest) {
		return nil
	}
	deep := !began.Before(p.nextDeep)
	findings, err := s.check(ctx, deep, 1)
	rest := restPerWork * s.now().Sub(began)
	if p.next = s.now().Add(pause); deep {
		p.nextDeep = s.now().Add(max(deepPause, 4*rest))
	} else {
		p.next = p.next.Add(rest)
	}
	if err == nil && len(findings.Files) > 0 && view(s, s.isAtRest) {
		if err = s.mend(ctx, false); err == nil {
			s.log.Warn("mended the mirror", "first", findings.Files[0].Path, "was", findings.Files[0].Fault)
		}
	}
	return err
}

// isAtRest reports whether Advance has nothing to do, and no trouble.
func (s *Set) isAtRest() bool {
	current := s.Releases.current(s.now())
	return current != nil && s.trouble == nil && (s.mirror == "" || s.Shown == current.ID)
}
