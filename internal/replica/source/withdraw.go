package source

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

const (
	// grace is how long a file must stay away, so that an editor, git or rsync
	// can delete and recreate it.
	grace = 5 * time.Second
	// maxDelay ends the wait for a pause among deletions, which is what lets a
	// slow "rm -r" be seen as a whole.
	maxDelay = time.Minute
	// spree is how long withdrawals add up towards "too many".
	spree = 10 * time.Minute
)

// tooMany reports whether a deletion looks more like an accident than a wish.
func tooMany(gone, left int) bool {
	total := gone + left
	return left == 0 || gone >= 3 && 3*gone > total || gone >= 20 && 10*gone > total
}

// recentCount is a count that is forgotten once it stops growing.
type recentCount struct {
	count int
	last  time.Time
}

func (r *recentCount) at(now time.Time) int {
	if now.Sub(r.last) > spree {
		r.count = 0
	}
	return r.count
}

func (s *Source) keys() []ed25519.PrivateKey {
	if s.settings.PublisherKey == nil {
		return nil
	}
	return []ed25519.PrivateKey{s.settings.PublisherKey}
}

// deletion is a file that is gone.
type deletion struct {
	entry
	file string
}

func (d *deletion) age(now time.Time) time.Duration { return now.Sub(time.Unix(0, d.stamp.Changed)) }

// stillPublished reports whether the deleted file's very record is being
// served, and no other file in any source stands for it.
func (s *Source) stillPublished(tx *store.Tx, ledgers []*ledger, e *entry) bool {
	v, ok := tx.Index.Served(e.name)
	return ok && v.Serial == e.serial && v.Key == e.key && !anyHas(ledgers, e.name)
}

// deletions splits the deleted files into those whose record is still
// published and those that are moot.
func (s *Source) deletions(tx *store.Tx) (published, moot []deletion) {
	ledgers := s.allLedgers(tx)
	for file, value := range s.ledger(tx).deleted.All() {
		if d := (deletion{decodeEntry(value), string(file)}); s.stillPublished(tx, ledgers, &d.entry) {
			published = append(published, d)
		} else {
			moot = append(moot, d)
		}
	}
	return published, moot
}

// withdrawDue withdraws the records whose files have stayed away, unless so
// many have that the operator must confirm it.
func (s *Source) withdrawDue() error {
	now := s.now()
	pending, err := store.Read(s.store, func(tx *store.Tx) int { return s.ledger(tx).deleted.Len() + s.ledger(tx).memory().Alarm })
	if err != nil || pending == 0 || s.isBehind() || pending == s.settled && now.Sub(s.settledAt) < maxDelay {
		return err
	}
	// The ledger lags behind the directory, so the directory has the last word:
	// these may be the first files of a whole tree that has gone.
	directory, err := fileio.Identify(s.settings.Path)
	if err != nil {
		return s.unreachable(err)
	}
	return s.store.Update(func(tx *store.Tx) error {
		ledger := s.ledger(tx)
		s.noteDirectory(ledger, directory)
		published, moot := s.deletions(tx)
		isFresh := func(d deletion) bool { return d.age(now) < grace }
		inGrace := slices.ContainsFunc(published, isFresh) || slices.ContainsFunc(moot, isFresh)
		ledger.retire(slices.DeleteFunc(moot, isFresh))
		var err error
		if !s.raiseAlarm(ledger, len(published), ledger.memory().Replaced) && s.settings.PublisherKey != nil &&
			(!inGrace || slices.ContainsFunc(published, func(d deletion) bool { return d.age(now) > maxDelay })) {
			_, err = s.withdraw(tx, slices.DeleteFunc(slices.DeleteFunc(published, isFresh), s.isBack))
		}
		// What stays in the pool now waits for the operator; walking it every
		// second would keep an idle node busy.
		if s.settled = 0; !inGrace {
			s.settled, s.settledAt = ledger.deleted.Len()+ledger.memory().Alarm, now
		}
		return err
	})
}

// isBack reports whether a deleted file is there again, with its event still
// queued or never raised, and has the next Tend look at it.
func (s *Source) isBack(d deletion) bool {
	if s.isGone(d.file) {
		return false
	}
	s.unsettled[d.file] = false
	return true
}

// raiseAlarm reports whether withdrawals are held: too much has gone, or it has
// gone with a replaced directory or behind the back of a stale store. Then only
// the return of every file, or a confirmation, lets them go.
func (s *Source) raiseAlarm(ledger *ledger, gone int, replaced bool) (held bool) {
	ledger.amend(func(m *memory) {
		held = gone > 0 && s.settings.PublisherKey != nil && (m.Alarm > 0 || replaced || ledger.tx.Generation().Stale ||
			tooMany(gone+s.withdrawn.at(s.now()), ledger.files.Len()))
		if held && m.Alarm == 0 {
			s.log.Warn("files have vanished as if by accident, so nothing is withdrawn; put them back, or run \"fnsrelay withdraw --confirm\"", "files", gone)
		}
		if held != (m.Alarm > 0) {
			m.Upset = s.now().UnixNano()
		}
		if m.Alarm = 0; held {
			m.Alarm = gone
		}
	})
	return held
}

// awaitsGrace reports whether a withdrawal only waits for time to pass.
func (s *Source) awaitsGrace() bool {
	waits, _ := store.Read(s.store, func(tx *store.Tx) bool {
		published, _ := s.deletions(tx)
		return s.settings.PublisherKey != nil && s.ledger(tx).memory().Alarm == 0 &&
			slices.ContainsFunc(published, func(d deletion) bool { return d.age(s.now()).Abs() < grace+time.Second })
	})
	return waits
}

func (s *Source) withdraw(tx *store.Tx, deletions []deletion, keys ...ed25519.PrivateKey) (results []intake.Result, err error) {
	for _, d := range deletions {
		result := s.intake.Withdraw(tx, fnsl.Name(d.name), append(keys, s.keys()...))
		if result.Outcome == intake.Refused {
			return nil, fmt.Errorf("%s is deleted but cannot be withdrawn: %s", d.file, result.Reason)
		}
		results = append(results, result)
	}
	if len(deletions) > 0 {
		tx.History.SetOrigin(s.settings.Path)
		s.ledger(tx).retire(deletions)
		s.withdrawn = recentCount{s.withdrawn.at(s.now()) + len(deletions), s.now()}
		s.log.Info("withdrew deleted records", "count", len(deletions), "first", deletions[0].name)
	}
	return results, nil
}

// retire moves deleted files to where their return counts as putting them back.
func (l *ledger) retire(deletions []deletion) {
	for _, d := range deletions {
		if l.deleted.Delete([]byte(d.file)); d.name != "" {
			l.gone.Put([]byte(d.file), binary.BigEndian.AppendUint64(nil, uint64(d.stamp.Changed)))
		}
	}
}

// Confirm withdraws the record of every file that is deleted but published,
// with the source's own key or one of these. Scan first.
func (s *Source) Confirm(keys []ed25519.PrivateKey) (results []intake.Result, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err = s.store.Update(func(tx *store.Tx) error {
		published, _ := s.deletions(tx)
		results, err = s.withdraw(tx, published, keys...)
		s.withdrawn = recentCount{}
		s.churn = churn{}
		s.ledger(tx).amend(func(m *memory) { m.Alarm, m.Upset, m.Vacant = 0, 0, false })
		return err
	})
	return results, err
}
