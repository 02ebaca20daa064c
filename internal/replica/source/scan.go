package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Scan compares the whole directory with the file index, and reads the files
// that differ. Notice goes on working meanwhile.
func (s *Source) Scan(ctx context.Context) error {
	_, err := s.scan(ctx)
	return err
}

// scan also returns the number of record files in the directory.
func (s *Source) scan(ctx context.Context) (files int, err error) {
	s.backlog.scanning.Store(true)
	defer s.backlog.scanning.Store(false)
	defer func() { s.scanErr.Store(&err) }()
	identity, err := s.dir.identify()
	if err != nil {
		return 0, err
	}
	var found listing
	if err := s.list(&found, ""); err != nil {
		return 0, unreachable(err)
	}
	slices.Sort(found.files)
	if err := s.applyListing(ctx, found.files, identity); err != nil {
		return 0, err
	}
	// While Run is running, Maintain restores once no more files are on their way.
	var restoreErr error
	if !s.running.Load() {
		restoreErr = s.restore(ctx, 0)
	}
	sampleErr := s.skipped.sample()
	return len(found.files), errors.Join(restoreErr, found.subfolderErr, sampleErr)
}

// listing is the record files of a source.
type listing struct {
	files        []string
	subfolderErr error // about the first subfolder that could not be read
}

// list adds the record files in and below a folder to found.
func (s *Source) list(found *listing, folder string) error {
	return s.dir.eachEntry(folder, func(entry fs.DirEntry) bool {
		name := filepath.Join(folder, entry.Name())
		switch {
		case !entry.IsDir():
			if recordfile.IsRecordName(entry.Name()) {
				found.files = append(found.files, name)
			}
		case isHidden(entry.Name()):
			// A folder such as .git is never read.
		case !s.settings.Subfolders:
			s.skipped.add(name)
		default:
			err := s.list(found, name)
			unreadable := err != nil && !errors.Is(err, fs.ErrNotExist)
			if unreadable && found.subfolderErr == nil {
				found.subfolderErr = fmt.Errorf("a subfolder cannot be read, so its records stay as they are: %w", err)
			}
		}
		return true
	})
}

// applyListing brings the store up to date with a sorted listing, which it reorders.
func (s *Source) applyListing(ctx context.Context, files []string, identity fileio.Identity) error {
	unlisted, err := store.Read(s.store, func(tx *store.Tx) []string {
		return s.dir.index(tx).missingFrom(files)
	})
	if err != nil {
		return err
	}
	recordfile.SortForPublishing(files)
	for chunk := range slices.Chunk(files, intake.BatchCount) {
		changed, err := s.changedAmong(chunk)
		if err != nil {
			return err
		}
		err = s.publish(ctx, changed, byScan)
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
	}
	// If subfolders are no longer read, the files in them have not been deleted.
	var missing, excluded []string
	for _, file := range unlisted {
		if !s.settings.Subfolders && strings.ContainsRune(file, filepath.Separator) {
			excluded = append(excluded, file)
		} else {
			missing = append(missing, file)
		}
	}
	if err := s.publish(ctx, missing, byScan); err != nil {
		return err
	}
	return s.finishScan(excluded, identity)
}

// finishScan forgets the excluded files, and notes that the index is complete.
func (s *Source) finishScan(excluded []string, identity fileio.Identity) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.store.Update(func(tx *store.Tx) error {
		index := s.dir.index(tx)
		for _, file := range excluded {
			index.remove(file)
		}
		if state := index.state(); state.Scanned && !state.Classified {
			index.classifyAll()
		}
		s.guard.scanFinished(index, identity)
		index.updateState(func(state *directoryState) {
			state.Scanned = true
			state.Classified = true
		})
		s.scanned.Store(true)
		tx.NotifyOnCommit() // A bootstrapping node waits for its sources to be read.
		return nil
	})
}

// changedAmong returns the files whose stamp is not the one in the index.
func (s *Source) changedAmong(files []string) ([]string, error) {
	known := make([]fileio.Stamp, len(files))
	err := s.store.View(func(tx *store.Tx) error {
		index := s.dir.index(tx)
		for i, file := range files {
			if value := index.files.Get([]byte(file)); value != nil {
				known[i] = decodeStamp(value)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	var changed []string
	for i, file := range files {
		if known[i] == (fileio.Stamp{}) {
			changed = append(changed, file)
			continue
		}
		stamp, err := fileio.Stat(s.dir.pathOf(file))
		if err != nil || stamp != known[i] {
			changed = append(changed, file)
		}
	}
	return changed, nil
}
