package sets

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// ShrinkGuard checks consecutive releases that each shrink a tree as if they were one
// release. A directory that is being deleted would otherwise pass Draft.CheckShrinkage in small
// steps. Its zero value is ready.
type ShrinkGuard struct {
	peak     tree.Totals // the tree before the run
	last     tree.Totals
	lastSeen time.Time // when a tree was last released or refused
}

// Check returns an error if a tree has less than half of what it had before it began to
// shrink.
func (g *ShrinkGuard) Check(next tree.Totals, now time.Time) error {
	const runEndsAfter = 5 * time.Minute
	if now.Sub(g.lastSeen) > runEndsAfter {
		g.peak = g.last
	}
	err := checkShrinkage(g.peak, next, "a little earlier it had")
	if err != nil {
		g.lastSeen = now // Waiting does not make a refused tree acceptable.
	}
	return err
}

// Note records a tree that has been released.
func (g *ShrinkGuard) Note(released tree.Totals, now time.Time) {
	if released.Files > g.last.Files {
		g.peak = released
	}
	if released.Files != g.last.Files {
		g.lastSeen = now
	}
	g.last = released
}
