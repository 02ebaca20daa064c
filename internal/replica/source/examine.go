package source

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// An occasion is why files are read.
type occasion uint8

const (
	found   occasion = iota // by a scan, or to be tried again
	touched                 // just now
	putBack                 // deliberately, so that they may undo a withdrawal
)

func (s *Source) examineAll(ctx context.Context, names []string, why occasion) error {
	for len(names) > 0 {
		done, err := s.examine(names, why)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		names = names[done:]
	}
	return nil
}

// sighting is a file as it was read.
type sighting struct {
	name  string
	stamp fileio.Stamp
	live  bool
	// formerly is what it stood for under another path, if it is not taken now.
	formerly entry
}

// reading is the files of one batch.
type reading struct {
	offers              []intake.Offer
	seen                []sighting // one for each offer
	missing, unreadable []string
	directory           fileio.Identity
}

// examine handles as many of the files as make one batch, and returns how many.
// The store learns of the files in the commit that takes their records.
func (s *Source) examine(names []string, why occasion) (done int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	files := intake.ReadBatch(names, s.pathOf, s.now)
	r := reading{offers: make([]intake.Offer, 0, len(files)), seen: make([]sighting, 0, len(files))}
	for i := range files {
		s.sort(&r, &files[i], why)
	}
	done = len(files)
	if r.directory, err = fileio.Identify(s.settings.Path); err != nil {
		return done, s.unreachable(err) // which is not the same as empty
	}
	_, _, err = s.intake.Apply(intake.Batch{From: s.settings.Path, Offers: r.offers,
		Publishing: &intake.Publishing{Watched: true, Keys: s.keys()},
		Then: func(tx *store.Tx, results []intake.Result) {
			tx.History.SetOrigin(s.settings.Path)
			s.note(s.ledger(tx), &r, results)
			if why == found || s.ledger(tx).memory().isUpset(s.now()) {
				tx.MarkPast()
			}
		}})
	return done, err
}

func (s *Source) sort(r *reading, f *intake.File, why occasion) {
	defer delete(s.unsettled, f.Name)
	switch {
	case errors.Is(f.Err, fs.ErrNotExist) && s.isGone(f.Name), errors.Is(f.Err, syscall.ENOTDIR):
		r.missing = append(r.missing, f.Name)
	case f.Err != nil:
		r.unreadable = append(r.unreadable, f.Name)
		s.log.Warn("cannot read a file", "error", f.Err)
	default:
		r.seen = append(r.seen, sighting{name: f.Name, stamp: f.Info.Stamp, live: why == touched || s.unsettled[f.Name]})
		r.offers = append(r.offers, intake.Offer{Change: change.Change{Form: change.Record, Body: f.Content}, Label: f.Name,
			Restores: why == putBack, Unsettled: f.Read.Sub(time.Unix(0, f.Info.Stamp.Changed)).Abs() < settleTime})
	}
}

// isGone is false of a link whose target is missing, and of what lay behind
// one, since that may be an outage.
func (s *Source) isGone(name string) bool {
	if _, err := os.Lstat(s.pathOf(name)); !errors.Is(err, fs.ErrNotExist) {
		return errors.Is(err, syscall.ENOTDIR)
	}
	folder := filepath.Dir(name)
	if folder == "." {
		return true
	}
	_, err := os.Stat(s.pathOf(folder))
	return err == nil || s.isGone(folder)
}

func (s *Source) note(l *ledger, r *reading, results []intake.Result) {
	s.noteDirectory(l, r.directory)
	if len(r.seen) > 0 && l.memory().Vacant {
		l.amend(func(m *memory) { m.Vacant, m.Upset = false, s.now().UnixNano() })
	}
	s.traceMoves(l, r.seen, results)
	for file, went := range s.arrivals(l, r.seen, results) {
		s.arrived[file] = arrival{went, s.now()}
	}
	changed, copied := 0, 0
	for i, file := range r.seen {
		if results[i].Outcome == intake.Deferred {
			s.unsettled[file.name] = file.live
			continue
		}
		before := l.noteSeen(file, &results[i])
		if before == (fileio.Stamp{}) || before == file.stamp {
			continue
		}
		if before.Inode != 0 { // or else it was counted when it went
			changed++
		}
		if s.isOldNews(l.tx, &results[i]) {
			copied++
		}
	}
	for _, name := range r.unreadable {
		l.noteSeen(sighting{name: name}, &intake.Result{Outcome: intake.Refused})
	}
	for _, name := range r.missing {
		if l.noteMissing(name, s.now()) {
			changed, s.settled = changed+1, 0
		}
	}
	s.noteChurn(l, changed, copied)
}
