package sets

import (
	"context"
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
)

// Adoption is what Adopt has done, or would do.
type Adoption struct {
	Set     release.Name `json:"set"`
	Mirror  string       `json:"mirror"`
	InPlace bool         `json:"in_place"`
	// Needed is false if the mirror's path was free, or the node's own already.
	Needed bool   `json:"needed"`
	Serial uint64 `json:"serial,omitempty"`
	// Aside is where the old directory of a linked mirror is kept.
	Aside string `json:"aside,omitempty"`
	// Differences is how the release differs from the directory. A mirror in place
	// removes nothing, and lists what the release lacks as kept.
	Differences
	Kept int `json:"kept"`
}

// Adopt lets the set take over the directory that is at its mirror's path. With
// dryRun it only says what that would change.
func (s *Set) Adopt(ctx context.Context, dryRun bool) (*Adoption, error) {
	if s.checkout == nil {
		return nil, fmt.Errorf("set %s has no mirror here; give its [[set]] one", s.Name)
	}
	adoption, err := s.planAdoption()
	if err != nil || dryRun || !adoption.Needed {
		return adoption, err
	}
	if err := s.advance(ctx, adoptMirror); err != nil {
		return nil, err
	}
	s.retryNow()
	return adoption, s.Flush()
}

func (s *Set) planAdoption() (*Adoption, error) {
	s.work.Lock()
	defer s.work.Unlock()
	mirror := checkout.Mirror(s.checkout.path())
	a := &Adoption{Set: s.Name, Mirror: string(mirror), InPlace: s.History.rule.InPlace, Needed: s.checkout.isForeign()}
	a.Differences = Differences{Paths: []Difference{}, listsAll: true}
	if !a.Needed {
		return a, nil
	}

	if err := s.History.surveyUnfinished(); err != nil {
		return nil, err
	}
	current := read(s.state, func() *knownRelease { return s.state.Releases.current(s.now()) })
	if current == nil || current.Withdraws() {
		return nil, fmt.Errorf(`this node has no release of %s to show yet, so %s stays as it is; `+
			`adopt it once "fnsrelay show %[1]s" lists one`, s.Name, mirror)
	}
	if err := s.History.checkLinks(current); err != nil {
		return nil, err
	}
	a.Serial = current.Serial
	if err := mirror.Preview(s.Reader(), current.Root, a.add); err != nil {
		return nil, err
	}
	if a.InPlace {
		a.keepRemoved()
	} else {
		a.Aside = mirror.AsidePath()
	}
	return a, nil
}

func (a *Adoption) keepRemoved() {
	a.Kept = a.Removed
	a.Removed = 0
	for i := range a.Paths {
		if a.Paths[i].Action == tree.Removed {
			a.Paths[i].Action = "kept"
		}
	}
}

// isForeign reports whether the mirror's path has something that awaits adoption.
func (c *Checkout) isForeign() bool {
	_, err := c.mirror.Shown()
	return errors.Is(err, checkout.ErrForeign) && !c.mirror.IsInPlace()
}

// replaceDirectory puts the link where a directory is: the operator's, or the
// node's own from when the mirror was in place.
func (c *Checkout) replaceDirectory(ctx context.Context, current *knownRelease) error {
	inPlace, _ := (&checkout.InPlace{Mirror: c.mirror}).State() // The operator's shows no release.
	isDue := current != nil && (current.ID == inPlace.Shown.Release || c.supersedes(current, inPlace.Shown))
	if !isDue {
		return nil
	}
	if err := c.stage(ctx, current, checkout.Tree{}, trustMirror); err != nil {
		return err
	}
	next := c.staged
	c.staged = checkout.Tree{}
	c.linkSynced = false
	aside := c.mirror.AsidePath()
	if err := c.mirror.Adopt(next); err != nil {
		return err
	}
	c.log.Info("moved the directory aside for the mirror's link", "to", aside)
	return nil
}
