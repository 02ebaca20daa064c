package source

import (
	"log/slog"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// massChangeWindow is how long withdrawals add up towards a mass deletion, and
// how long a mass change keeps returning files from restoring their records.
const massChangeWindow = 10 * time.Minute

// guard detects mass changes: an unmounted or replaced directory, a large
// deletion, or a backup copied over the files. It notes them in the
// directoryState, and raises the alarm that holds withdrawals back.
type guard struct {
	canWithdraw bool // false if the source has no key, so that no alarm is needed
	backlog     *backlog
	log         *slog.Logger
	now         func() time.Time

	burst          burst
	withdrawals    int // those without a pause of massChangeWindow between them
	lastWithdrawal time.Time
}

// changeCounts counts changes to files that were already in the index.
type changeCounts struct {
	changed int // rewritten or deleted
	copied  int // rewritten with nothing new, as from a backup
}

// burst is a series of changes with no pause longer than gracePeriod.
type burst struct {
	changeCounts
	lastChange time.Time
	lastCopy   time.Time
}

// isMassChange reports whether so large a share of the files is affected that it
// is more likely an accident than a decision: all of them, more than a third
// (and at least 3), or more than a tenth (and at least 20).
func isMassChange(affected, unaffected int) bool {
	total := affected + unaffected
	overAThird := affected >= 3 && 3*affected > total
	overATenth := affected >= 20 && 10*affected > total
	return unaffected == 0 || overAThird || overATenth
}

// hadMassChange reports whether the last mass change was recent.
func (s directoryState) hadMassChange(now time.Time) bool {
	return now.Sub(time.Unix(0, s.MassChangeAt)) < massChangeWindow
}

// observeDirectory notes a mass change if the directory is not the one that the
// index describes.
func (g *guard) observeDirectory(index *fileIndex, identity fileio.Identity) {
	index.updateState(func(state *directoryState) {
		isKnown := state.Directory != fileio.Identity{}
		if isKnown && state.Directory != identity {
			state.MassChangeAt = g.now().UnixNano()
			state.Replaced = true
		}
		state.Directory = identity
	})
}

// observeFiles is called when files were found. It notes a mass change if they
// are refilling a directory that was emptied.
func (g *guard) observeFiles(index *fileIndex) {
	index.updateState(func(state *directoryState) {
		if state.Emptied {
			state.Emptied = false
			state.MassChangeAt = g.now().UnixNano()
		}
	})
}

// observeChanges adds to the current burst. It notes a mass change once too many
// files have changed, and treats the directory as replaced once most of them
// have been copied over.
func (g *guard) observeChanges(index *fileIndex, counts changeCounts) {
	if counts == (changeCounts{}) {
		return
	}
	now := g.now()
	b := &g.burst
	if now.Sub(b.lastChange) > gracePeriod {
		*b = burst{}
	}
	b.changed += counts.changed
	b.lastChange = now
	total := index.files.Len() + index.deleted.Len()
	unchanged := max(0, total-b.changed)
	if total > 1 && isMassChange(b.changed, unchanged) {
		index.updateState(func(state *directoryState) {
			state.MassChangeAt = now.UnixNano()
			state.Emptied = index.files.Len() == 0
		})
	}

	if counts.copied == 0 {
		return
	}
	if now.Sub(b.lastCopy) > gracePeriod {
		b.copied = 0
	}
	b.copied += counts.copied
	b.lastCopy = now
	mostWereCopied := b.copied >= 3 && 2*b.copied > total
	if !mostWereCopied {
		return
	}
	if g.backlog.scanning.Load() {
		// The scan has yet to find which files are missing; scanFinished follows up.
		index.updateState(func(state *directoryState) { state.Replaced = true })
	} else if index.state().Alarm == 0 {
		g.holdAllDeletions(index)
	}
}

// scanFinished is called when the index has caught up with the directory, and
// before the state is marked as Scanned.
func (g *guard) scanFinished(index *fileIndex, identity fileio.Identity) {
	g.observeDirectory(index, identity)
	if index.state().Replaced {
		g.holdAllDeletions(index)
	}
	index.updateState(func(state *directoryState) {
		// A new or stale store cannot know why the directory is empty.
		lacksHistory := !state.Scanned || index.tx.Generation().Stale
		if lacksHistory && index.files.Len() == 0 {
			state.Emptied = true
		}
		state.Replaced = false
	})
}

// holdAllDeletions raises the alarm if any deleted file is still published. After
// a replacement, even one missing file may be an accident.
func (g *guard) holdAllDeletions(index *fileIndex) {
	published, _ := index.deletions()
	g.setAlarm(index, len(published))
}

// allowsWithdrawals updates the alarm for that many deleted files whose records
// are still published, and reports whether they may be withdrawn. Once raised,
// the alarm ends only when every file is back or the operator confirms.
func (g *guard) allowsWithdrawals(index *fileIndex, deleted int) bool {
	state := index.state()
	wasRaised := state.Alarm > 0
	tooMany := isMassChange(deleted+g.recentWithdrawals(), index.files.Len())
	held := 0
	if wasRaised || tooMany || state.Replaced || index.tx.Generation().Stale {
		held = deleted
	}
	g.setAlarm(index, held)
	return g.canWithdraw && held == 0
}

// setAlarm raises the alarm for that many files, or clears it for none. Both
// count as a mass change.
func (g *guard) setAlarm(index *fileIndex, files int) {
	if !g.canWithdraw {
		files = 0
	}
	index.updateState(func(state *directoryState) {
		wasRaised := state.Alarm > 0
		isRaised := files > 0
		if isRaised && !wasRaised {
			g.log.Warn("files have vanished as if by accident, so nothing is withdrawn; "+
				`put them back, or run "fnsrelay withdraw --confirm"`, "files", files)
		}
		if isRaised != wasRaised {
			state.MassChangeAt = g.now().UnixNano()
		}
		state.Alarm = files
	})
}

func (g *guard) recentWithdrawals() int {
	if g.now().Sub(g.lastWithdrawal) > massChangeWindow {
		return 0
	}
	return g.withdrawals
}

func (g *guard) countWithdrawals(count int) {
	g.withdrawals = g.recentWithdrawals() + count
	g.lastWithdrawal = g.now()
}

// reset forgets all mass changes, once the operator has confirmed them.
func (g *guard) reset(index *fileIndex) {
	g.burst = burst{}
	g.withdrawals = 0
	index.updateState(func(state *directoryState) {
		state.Alarm = 0
		state.MassChangeAt = 0
		state.Emptied = false
	})
}
