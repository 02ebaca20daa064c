package source

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// A trigger is the reason why files are read.
type trigger uint8

const (
	byScan    trigger = iota // a scan found them, or they are being retried
	byWatcher                // they have just been changed
	byRestore                // they were put back on purpose, and may undo a withdrawal
)

// seenFile is a file that was read.
type seenFile struct {
	name  string
	stamp fileio.Stamp
	// watched says that the watcher reported the file, as opposed to a scan.
	watched bool
	// movedFrom is the file's index entry under its previous name. It is only set
	// if the intake did not take the file.
	movedFrom entry
}

// fileBatch is the result of reading one batch of files.
type fileBatch struct {
	offers     []intake.Offer
	seen       []seenFile // one for each offer
	missing    []string
	unreadable []string
	directory  fileio.Identity
}

// publish reads the files, offers their records to the intake, and notes in the
// file index what became of each, including those that are gone.
func (s *Source) publish(ctx context.Context, files []string, why trigger) error {
	for len(files) > 0 {
		done, err := s.publishBatch(files, why)
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		files = files[done:]
	}
	return nil
}

// publishBatch handles as many of the files as fit in one batch, and returns how
// many. The file index is updated in the commit that takes their records.
func (s *Source) publishBatch(names []string, why trigger) (done int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	files := intake.ReadBatch(names, s.dir.pathOf, s.now)
	batch := fileBatch{
		offers: make([]intake.Offer, 0, len(files)),
		seen:   make([]seenFile, 0, len(files)),
	}
	for i := range files {
		s.addToBatch(&batch, &files[i], why)
		delete(s.recheck, files[i].Name)
	}
	batch.directory, err = s.dir.identify()
	if err != nil {
		return len(files), err
	}
	_, _, err = s.intake.Apply(intake.Batch{
		From:       s.dir.path,
		Offers:     batch.offers,
		Publishing: &intake.Publishing{Watched: true, Keys: s.settings.keys()},
		Then: func(tx *store.Tx, results []intake.Result) {
			tx.History.SetOrigin(s.dir.path)
			index := s.dir.index(tx)
			s.updateIndex(index, &batch, results)
			// Only a single change that the watcher saw is known to be recent.
			if why == byScan || index.state().hadMassChange(s.now()) {
				tx.AdvanceMark()
			}
		},
	})
	return len(files), err
}

func (s *Source) addToBatch(batch *fileBatch, f *intake.File, why trigger) {
	deleted := errors.Is(f.Err, fs.ErrNotExist) && s.dir.isGone(f.Name)
	if deleted || errors.Is(f.Err, syscall.ENOTDIR) {
		batch.missing = append(batch.missing, f.Name)
		return
	}
	if f.Err != nil {
		batch.unreadable = append(batch.unreadable, f.Name)
		s.log.Warn("cannot read a file", "error", f.Err)
		return
	}
	batch.seen = append(batch.seen, seenFile{
		name:    f.Name,
		stamp:   f.Info.Stamp,
		watched: why == byWatcher || s.recheck[f.Name],
	})
	changedAt := time.Unix(0, f.Info.Stamp.Changed)
	batch.offers = append(batch.offers, intake.Offer{
		Change:          change.Change{Form: change.Record, Body: f.Content},
		Label:           f.Name,
		Restores:        why == byRestore,
		MayBeIncomplete: f.Read.Sub(changedAt).Abs() < settleTime,
	})
}

// updateIndex records the intake's results, and tells the guard how much changed.
func (s *Source) updateIndex(index *fileIndex, batch *fileBatch, results []intake.Result) {
	s.guard.observeDirectory(index, batch.directory)
	if len(batch.seen) > 0 {
		s.guard.observeFiles(index)
	}
	traceMoves(s.dir, index, batch.seen, results)
	s.restorer.addCandidates(index, batch.seen, results)
	s.restorer.forgetAccidents(index, batch.seen)

	var counts changeCounts
	for i, file := range batch.seen {
		if results[i].Outcome == intake.Deferred {
			s.recheck[file.name] = file.watched
			continue
		}
		before := index.markSeen(file, &results[i])
		isNew := before == (fileio.Stamp{})
		if isNew || before == file.stamp {
			continue
		}
		// The stamp of a deleted file has no inode. It was counted when it went.
		if before.Inode != 0 {
			counts.changed++
		}
		if bringsNothingNew(index.tx, &results[i], s.now()) {
			counts.copied++
		}
	}
	for _, name := range batch.unreadable {
		index.markSeen(seenFile{name: name}, &intake.Result{Outcome: intake.Refused})
	}
	for _, name := range batch.missing {
		if index.markDeleted(name, s.now()) {
			counts.changed++
			s.withdrawer.wake()
		}
	}
	s.guard.observeChanges(index, counts)
}

// bringsNothingNew reports whether a rewritten file holds a record that the store
// already had, or an older one. A record that was stored just now does not count,
// because a tool may set a new file's mode or time and so have it read twice.
func bringsNothingNew(tx *store.Tx, result *intake.Result, now time.Time) bool {
	if result.Outcome != intake.Duplicate {
		return result.Outcome == intake.Older
	}
	v, _ := tx.Index.Record(result.Version.Name)
	logged, _ := tx.Log.Entry(v.Seq)
	return now.Sub(logged.Stored).Abs() > settleTime
}

// traceMoves sets movedFrom for the files that the intake did not take, such as those
// signed with a former key. The file index must keep linking such a file to the record
// that it had under its previous name, or moving the file would withdraw that record.
func traceMoves(dir directory, index *fileIndex, seen []seenFile, results []intake.Result) {
	deletedByRecord := sync.OnceValue(index.deletedByRecord)
	for i := range seen {
		file := &seen[i]
		offered := &results[i].Version
		taken := results[i].Outcome == intake.Applied || results[i].Outcome == intake.Duplicate
		if taken || offered.Name == "" {
			continue
		}
		v, served := index.tx.Index.Served(offered.Name)
		if !served {
			continue
		}
		if v.Digest == offered.Digest {
			file.movedFrom = entry{name: v.Name, serial: v.Serial, key: v.Key}
			continue
		}
		file.movedFrom = deletedByRecord()[offered.Name]
		for _, holder := range index.holders(offered.Name) {
			if dir.isGone(holder) {
				file.movedFrom = index.entryOf(holder)
			}
		}
	}
}
