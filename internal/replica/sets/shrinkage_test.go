package sets

import (
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

func TestShrinkGuardAddsUpRemovalsThatFollowClosely(t *testing.T) {
	for pause, wantLeft := range map[time.Duration]int32{time.Second: 50, time.Hour: 10} {
		var guard ShrinkGuard
		now := time.Unix(1e9, 0)
		left := tree.Totals{Files: 100}
		guard.Note(left, now)
		for left.Files > 10 {
			now = now.Add(pause)
			next := tree.Totals{Files: left.Files - 10}
			if guard.Check(next, now) != nil {
				break
			}
			guard.Note(next, now)
			left = next
		}
		if left.Files != wantLeft {
			t.Errorf("with pauses of %s, %d files are left, want %d", pause, left.Files, wantLeft)
		}
	}
}

func TestShrinkGuardDoesNotGiveInToRetries(t *testing.T) {
	var guard ShrinkGuard
	now := time.Unix(1e9, 0)
	guard.Note(tree.Totals{Files: 100}, now)
	guard.Note(tree.Totals{Files: 60}, now)
	for minutes := range time.Duration(20) {
		if guard.Check(tree.Totals{Files: 40}, now.Add(minutes*time.Minute)) == nil {
			t.Fatalf("gave in after %d minutes", minutes)
		}
	}
}
