package source

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Putting a file back restores its record, and deleting one withdraws it. What
// happens to the directory as a whole looks the same file by file, and must do
// neither: this file tells the two apart.

func (m memory) isUpset(now time.Time) bool { return now.Sub(time.Unix(0, m.Upset)) < spree }

// churn counts what has happened to known files without a pause.
type churn struct {
	changed int // rewritten or gone
	copied  int // written again with nothing new, as from a backup
	last    time.Time
	copying time.Time // when one was last copied
}

// noteChurn marks the directory as upset once too many files have changed, and
// as replaced once most have been copied over.
func (s *Source) noteChurn(l *ledger, changed, copied int) {
	if changed+copied == 0 {
		return
	}
	now, c := s.now(), &s.churn
	if now.Sub(c.last) > grace {
		*c = churn{}
	}
	c.changed, c.last = c.changed+changed, now
	total := l.files.Len() + l.deleted.Len()
	if tooMany(c.changed, max(0, total-c.changed)) && total > 1 {
		l.amend(func(m *memory) { m.Upset, m.Vacant = now.UnixNano(), l.files.Len() == 0 })
	}
	if copied == 0 {
		return
	}
	if now.Sub(c.copying) > grace {
		c.copied = 0
	}
	c.copied, c.copying = c.copied+copied, now
	if c.copied < 3 || 2*c.copied <= total {
		return
	}
	if s.scanning.Load() {
		l.amend(func(m *memory) { m.Replaced = true }) // the scan has yet to find what is missing
	} else if l.memory().Alarm == 0 {
		published, _ := s.deletions(l.tx)
		s.raiseAlarm(l, len(published), true)
	}
}

// arrivals picks the files that an operator may have put back: they were seen
// to go, or are seen to come. It gives when each went, or zero. A file that has
// been there all along, is rewritten by a tool or has only moved is not among them.
func (s *Source) arrivals(l *ledger, seen []sighting, results []intake.Result) map[string]int64 {
	found := map[string]int64{}
	var ledgers []*ledger
	leaving := map[change.Name]bool{}
	for i, file := range seen {
		name, key := results[i].Version.Name, []byte(file.name)
		if results[i].Outcome == intake.Applied || name == "" {
			continue
		}
		if v, held := l.tx.Index.Record(name); !held || !v.Withdrawn {
			continue
		}
		if ledgers == nil {
			ledgers = s.allLedgers(l.tx)
			for _, other := range ledgers {
				for _, value := range other.deleted.All() {
					leaving[decodeEntry(value).name] = true
				}
			}
		}
		switch went := l.gone.Get(key); {
		case leaving[name] || anyHas(ledgers, name):
		case len(went) == 8:
			found[file.name] = int64(binary.BigEndian.Uint64(went))
		case went != nil || file.live && l.memory().Scanned && l.files.Get(key) == nil:
			found[file.name] = 0
		}
	}
	return found
}

// arrival is a file that may have been put back.
type arrival struct {
	went int64
	seen time.Time
}

// restoreArrivals restores the records of files that were put back, once it is
// clear that the rest of the directory is not coming back with them.
func (s *Source) restoreArrivals(ctx context.Context, patience time.Duration) error {
	s.mu.Lock()
	var due []string
	err := s.store.View(func(tx *store.Tx) error {
		m, now := s.ledger(tx).memory(), s.now()
		upset := m.isUpset(now)
		for file, a := range s.arrived {
			if waited := now.Sub(a.seen); waited < patience || now.Sub(s.churn.copying) < patience && waited < maxDelay {
				continue
			}
			delete(s.arrived, file)
			if m.Alarm == 0 && !tx.Generation().Stale && (!upset || a.went > m.Upset) {
				due = append(due, file)
			}
		}
		return nil
	})
	s.mu.Unlock()
	slices.Sort(due)
	recordfile.SortForPublishing(due)
	return errors.Join(err, s.examineAll(ctx, due, putBack))
}

// noteDirectory notes if the directory is another than the ledger describes.
func (s *Source) noteDirectory(l *ledger, now fileio.Identity) {
	l.amend(func(m *memory) {
		if m.Directory != now && m.Directory != (fileio.Identity{}) {
			m.Upset, m.Replaced = s.now().UnixNano(), true
		}
		m.Directory = now
	})
}

// isOldNews reports whether a file that has changed brought nothing new. One
// that has only just done so is seen again when a tool sets its mode or time.
func (s *Source) isOldNews(tx *store.Tx, result *intake.Result) bool {
	if result.Outcome != intake.Duplicate {
		return result.Outcome == intake.Older
	}
	v, _ := tx.Index.Record(result.Version.Name)
	held, _ := tx.Log.Entry(v.Seq)
	return s.now().Sub(held.Stored).Abs() > settleTime
}
