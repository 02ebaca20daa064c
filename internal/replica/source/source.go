// Package source publishes the records in a watched directory, and withdraws
// those whose files are deleted. It never writes to the directory.
//
// Deleting a file withdraws its record, and putting the file back restores it.
// An unmounted disk, an "rm -r" or a restored backup looks the same file by
// file, and must do neither. A guard tells these mass changes from deliberate
// ones, and holds withdrawals back until the operator confirms them.
//
// What a [Source] knows of each file is kept in a file index in the store, and
// is updated in the transaction that takes the file's record.
package source

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// settleTime is how long after its last change a truncated file counts as still
// being written.
const settleTime = 2 * time.Second

// Settings describes a source.
type Settings struct {
	Path       string
	Subfolders bool // whether files in subfolders are published too
	// PublisherKey signs withdrawals. If it is nil, deleting a file withdraws nothing.
	PublisherKey ed25519.PrivateKey
	// AllPaths lists every source of the node, since a file may move among them.
	AllPaths []string
}

// keys returns the publisher key, if there is one, as a list.
func (s Settings) keys() []crypto.Signer {
	if s.PublisherKey == nil {
		return nil
	}
	return []crypto.Signer{s.PublisherKey}
}

// Source is one watched directory. It is safe for concurrent use.
type Source struct {
	settings Settings
	dir      directory
	store    *store.Store
	intake   *intake.Intake
	log      *slog.Logger
	now      func() time.Time

	scanErr        atomic.Pointer[error] // the result of the last scan
	maintenanceErr atomic.Pointer[error] // the result of the last Maintain
	scanned        atomic.Bool           // a scan has completed since start-up
	running        atomic.Bool           // Run is watching the directory
	backlog        backlog
	skipped        *skippedFolders
	// reoffer is the set of refused files whose record has since changed in the
	// store. The intake adds to it from inside a transaction, so mu cannot guard it.
	reoffer sync.Map

	// mu guards the fields below. It is taken before a transaction begins.
	mu sync.Mutex
	// recheck holds the files that the next Maintain reads again. The value says
	// whether the watcher reported the file.
	recheck    map[string]bool
	lastTrust  string // the keys and date with which pending files were last offered
	guard      *guard
	withdrawer *withdrawer
	restorer   *restorer
}

// New returns a Source that remembers what it saw in earlier runs.
func New(settings Settings, st *store.Store, in *intake.Intake, log *slog.Logger, now func() time.Time) *Source {
	s := &Source{
		settings: settings,
		dir:      directory{path: settings.Path, allSources: settings.AllPaths},
		store:    st,
		intake:   in,
		log:      log.With("source", settings.Path),
		now:      now,
		recheck:  map[string]bool{},
	}
	s.skipped = newSkippedFolders(s.dir, st, now)
	s.guard = &guard{
		canWithdraw: settings.PublisherKey != nil,
		backlog:     &s.backlog,
		log:         s.log,
		now:         now,
	}
	s.withdrawer = &withdrawer{
		dir:     s.dir,
		keys:    settings.keys(),
		store:   st,
		intake:  in,
		guard:   s.guard,
		backlog: &s.backlog,
		log:     s.log,
		now:     now,
	}
	s.restorer = &restorer{guard: s.guard, now: now, candidates: map[string]restoreCandidate{}}
	s.followRecords()
	return s
}

// followRecords keeps the file index up to date when a record changes in the
// store, whether it came from this source or not.
func (s *Source) followRecords() {
	// Only one transaction writes at a time, so its index is reused without a lock.
	var index *fileIndex
	s.intake.OnRecord(func(tx *store.Tx, v *store.Version) {
		if index == nil || index.tx != tx {
			index = s.dir.index(tx)
		}
		for _, file := range index.recordChanged(v) {
			s.reoffer.Store(file, true)
		}
	})
}

// Path returns the directory.
func (s *Source) Path() string { return s.dir.path }

// Notice handles names that the watcher reported. It publishes the files that
// are there, and notes those that are gone.
func (s *Source) Notice(ctx context.Context, names []string) error {
	var files []string
	for _, name := range names {
		if !s.settings.Subfolders {
			s.skipped.add(name)
		}
		if recordfile.IsRecordName(filepath.Base(name)) {
			files = append(files, name)
		}
	}
	recordfile.SortForPublishing(files)
	return s.publish(ctx, files, byWatcher)
}

// Maintain does the work that depends on time passing. It reads half-written
// files again, offers refused files again if a key has changed, restores the
// records of files that were put back, and withdraws those of deleted files.
func (s *Source) Maintain(ctx context.Context) (err error) {
	defer func() { s.maintenanceErr.Store(&err) }()
	files, trust, err := s.filesToRetry()
	if err != nil {
		return err
	}
	if err := s.publish(ctx, files, byScan); err != nil {
		return err
	}
	if !s.backlog.exists() {
		sampleErr := s.skipped.sample()
		restoreErr := s.restore(ctx, settleTime)
		if err := errors.Join(sampleErr, restoreErr); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastTrust = trust
	reappeared, err := s.withdrawer.withdrawDue()
	for _, file := range reappeared {
		s.recheck[file] = false
	}
	return err
}

// filesToRetry returns the files that are worth offering again, in the order for
// publishing, and the value for lastTrust once they have been offered.
func (s *Source) filesToRetry() (files []string, trust string, err error) {
	s.mu.Lock()
	files = slices.Collect(maps.Keys(s.recheck))
	lastTrust := s.lastTrust
	s.mu.Unlock()
	err = s.store.View(func(tx *store.Tx) error {
		index := s.dir.index(tx)
		// A record that was refused for its date may be accepted on another day.
		today := s.now().UTC().Format(time.DateOnly)
		trust = s.intake.Trust(tx) + today
		if trust != lastTrust {
			files = append(files, index.pending()...)
		}
		for key := range s.reoffer.Range {
			s.reoffer.Delete(key)
			if file := key.(string); index.isRefused(file) {
				files = append(files, file)
			}
		}
		return nil
	})
	slices.Sort(files)
	files = slices.Compact(files)
	recordfile.SortForPublishing(files)
	return files, trust, err
}

// restore publishes the files that were put back at least minAge ago, in a way
// that undoes their withdrawal.
func (s *Source) restore(ctx context.Context, minAge time.Duration) error {
	s.mu.Lock()
	files, err := store.Read(s.store, func(tx *store.Tx) []string {
		return s.restorer.takeDue(s.dir.index(tx), minAge)
	})
	s.mu.Unlock()
	if err != nil {
		return err
	}
	slices.Sort(files)
	recordfile.SortForPublishing(files)
	return s.publish(ctx, files, byRestore)
}

// Confirm withdraws the record of every deleted file that is still published,
// and ends the alarm. It signs with one of keys or with the source's own key.
// Call Scan first.
func (s *Source) Confirm(keys []crypto.Signer) ([]intake.Result, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.withdrawer.confirm(keys)
}
