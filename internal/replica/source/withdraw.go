package source

import (
	"crypto"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const (
	// gracePeriod is how long a file must stay away before its record is
	// withdrawn, so that an editor, git or rsync can delete and recreate it.
	gracePeriod = 5 * time.Second
	// maxWaitForPause bounds the wait for a pause in a series of changes. That
	// wait is what lets the guard see a slow "rm -r" as one mass change.
	maxWaitForPause = time.Minute
)

// withdrawer withdraws the records of deleted files, as far as the guard allows.
type withdrawer struct {
	dir     directory
	keys    []crypto.Signer // empty if the source may not withdraw by itself
	store   *store.Store
	intake  *intake.Intake
	guard   *guard
	backlog *backlog
	log     *slog.Logger
	now     func() time.Time

	// When all that is left waits for the operator, idleWork is the value of
	// pendingWork, and idleSince is when that was found. Walking the deleted files
	// every second would keep an idle node busy.
	idleWork  int
	idleSince time.Time
}

// pendingWork returns a number that is zero if there is nothing to withdraw and
// no alarm, and that changes when either of those does.
func pendingWork(index *fileIndex) int { return index.deleted.Len() + index.state().Alarm }

// wake makes the next withdrawDue look at the deleted files.
func (w *withdrawer) wake() { w.idleWork = 0 }

// withdrawDue withdraws the records whose files have stayed away, unless the
// operator must confirm that first. It returns the files that it spared because
// they are there again, with their event still queued or never raised.
func (w *withdrawer) withdrawDue() (reappeared []string, err error) {
	now := w.now()
	work, err := store.Read(w.store, func(tx *store.Tx) int { return pendingWork(w.dir.index(tx)) })
	if err != nil {
		return nil, err
	}
	isIdle := work == w.idleWork && now.Sub(w.idleSince) < maxWaitForPause
	if work == 0 || isIdle || w.backlog.exists() {
		return nil, nil
	}
	// The index lags behind the directory, so look at the directory itself: these
	// may be the first files of a whole tree that has gone.
	identity, err := w.dir.identify()
	if err != nil {
		return nil, err
	}
	err = w.store.Update(func(tx *store.Tx) error {
		index := w.dir.index(tx)
		w.guard.observeDirectory(index, identity)
		reappeared, err = w.processDeletions(index, now)
		return err
	})
	return reappeared, err
}

// processDeletions is the part of withdrawDue that runs in the transaction.
func (w *withdrawer) processDeletions(index *fileIndex, now time.Time) (reappeared []string, err error) {
	inGracePeriod := func(d deletion) bool { return d.age(now) < gracePeriod }
	isOverdue := func(d deletion) bool { return d.age(now) > maxWaitForPause }
	published, others := index.deletions()
	stillDeleting := slices.ContainsFunc(published, inGracePeriod) || slices.ContainsFunc(others, inGracePeriod)
	index.markGone(slices.DeleteFunc(others, inGracePeriod))

	allowed := w.guard.allowsWithdrawals(index, len(published))
	published = withoutRecordsInGracePeriod(published, now)
	isTime := !stillDeleting || slices.ContainsFunc(published, isOverdue)
	if allowed && isTime {
		var due []deletion
		for _, d := range published {
			if w.dir.isGone(d.file) {
				due = append(due, d)
			} else {
				reappeared = append(reappeared, d.file)
			}
		}
		_, err = w.withdraw(index, due, w.keys)
	}

	if stillDeleting {
		w.wake()
	} else {
		w.idleWork = pendingWork(index)
		w.idleSince = now
	}
	return reappeared, err
}

// withoutRecordsInGracePeriod drops the deletions of each record that lost a file
// just now. A file that was moved and then deleted has two deletions, and only
// the later one says how long its record has been away.
func withoutRecordsInGracePeriod(deletions []deletion, now time.Time) []deletion {
	recent := map[change.Name]bool{}
	for _, d := range deletions {
		if d.age(now) < gracePeriod {
			recent[d.name] = true
		}
	}
	return slices.DeleteFunc(deletions, func(d deletion) bool { return recent[d.name] })
}

// awaitsGracePeriod reports whether a withdrawal is only waiting for time to
// pass. It may be called without the Source's lock.
func (w *withdrawer) awaitsGracePeriod() bool {
	if len(w.keys) == 0 {
		return false
	}
	isRecent := func(d deletion) bool { return d.age(w.now()).Abs() < gracePeriod+time.Second }
	waits, _ := store.Read(w.store, func(tx *store.Tx) bool {
		index := w.dir.index(tx)
		published, _ := index.deletions()
		return index.state().Alarm == 0 && slices.ContainsFunc(published, isRecent)
	})
	return waits
}

// confirm withdraws every deleted file's record at once, and resets the guard.
func (w *withdrawer) confirm(extraKeys []crypto.Signer) (results []intake.Result, err error) {
	err = w.store.Update(func(tx *store.Tx) error {
		index := w.dir.index(tx)
		published, _ := index.deletions()
		results, err = w.withdraw(index, published, slices.Concat(extraKeys, w.keys))
		w.guard.reset(index)
		return err
	})
	return results, err
}

func (w *withdrawer) withdraw(index *fileIndex, deletions []deletion, keys []crypto.Signer) ([]intake.Result, error) {
	if len(deletions) == 0 {
		return nil, nil
	}
	var results []intake.Result
	for _, d := range deletions {
		result := w.intake.Withdraw(index.tx, fnsl.Name(d.name), keys)
		if result.Outcome == intake.Refused {
			return nil, fmt.Errorf("%s is deleted but cannot be withdrawn: %s", d.file, result.Reason)
		}
		results = append(results, result)
	}
	index.tx.History.SetOrigin(w.dir.path)
	index.markGone(deletions)
	w.guard.countWithdrawals(len(deletions))
	w.log.Info("withdrew deleted records", "count", len(deletions), "first", deletions[0].name)
	return results, nil
}
