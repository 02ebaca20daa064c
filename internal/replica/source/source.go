// Package source publishes the records in a watched directory, and withdraws
// those whose files are deleted. It never writes to the directory.
package source

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// settleTime is how long a file that is cut short counts as still being written.
const settleTime = 2 * time.Second

// Settings describes a source.
type Settings struct {
	Path         string
	Subfolders   bool
	PublisherKey ed25519.PrivateKey // nil: deleting a file withdraws nothing
	// AllPaths lists every source of the node, since a record may move among them.
	AllPaths []string
}

// Source is one directory. It is safe for concurrent use.
type Source struct {
	settings Settings
	store    *store.Store
	intake   *intake.Intake
	log      *slog.Logger
	now      func() time.Time

	scanErr, tendErr           atomic.Pointer[error]
	scanning, scanned, running atomic.Bool
	crowds                     atomic.Int32
	overtaken                  sync.Map // refused files whose record has changed since

	mu        sync.Mutex
	unsettled map[string]bool // files to look at again; true if put there by hand
	trust     string          // under which the pending files were last offered
	withdrawn recentCount
	churn     churn
	arrived   map[string]arrival
	folders   map[string]bool // that are passed over
	looked    time.Time       // into those
	settled   int             // the size of the ledger's deletions when none was left to wait for
	settledAt time.Time
}

// New returns a Source that remembers what it saw in earlier runs.
func New(settings Settings, st *store.Store, in *intake.Intake, log *slog.Logger, now func() time.Time) *Source {
	s := &Source{settings: settings, store: st, intake: in, log: log.With("source", settings.Path), now: now,
		unsettled: map[string]bool{}, arrived: map[string]arrival{}, folders: map[string]bool{}}
	var l *ledger // of the one transaction that may write
	in.OnRecord(func(tx *store.Tx, v *store.Version) {
		if l == nil || l.tx != tx {
			l = s.ledger(tx)
		}
		for _, file := range l.review(v) {
			s.overtaken.Store(file, true)
		}
	})
	return s
}

func (s *Source) pathOf(file string) string {
	return s.settings.Path + string(filepath.Separator) + file
}

func (s *Source) unreachable(err error) error {
	return fmt.Errorf("the source directory cannot be read, so nothing is published or withdrawn; create or mount it: %w", err)
}

// Notice publishes files that have just been touched, and notes those that are
// gone.
func (s *Source) Notice(ctx context.Context, names []string) error {
	names = slices.DeleteFunc(names, func(name string) bool {
		s.noticeFolder(name)
		return !recordfile.IsRecordName(filepath.Base(name))
	})
	recordfile.SortForPublishing(names)
	return s.examineAll(ctx, names, touched)
}

// Maintain does what falls due with time: it looks again at half-written files,
// offers the files that were not taken if a key has changed, and withdraws.
func (s *Source) Maintain(ctx context.Context) (err error) {
	defer func() { s.tendErr.Store(&err) }()
	var names []string
	s.mu.Lock()
	for name := range s.unsettled {
		names = append(names, name)
	}
	tried := s.trust
	s.mu.Unlock()
	trust, err := store.Read(s.store, func(tx *store.Tx) string {
		// What was refused for its date may do on another day.
		trust := s.intake.Trust(tx) + s.now().UTC().Format(time.DateOnly)
		if trust != tried {
			names = append(names, s.ledger(tx).pending()...)
		}
		for file := range s.overtaken.Range {
			if s.overtaken.Delete(file); s.ledger(tx).refused.Get([]byte(file.(string))) != nil {
				names = append(names, file.(string))
			}
		}
		return trust
	})
	if err != nil {
		return err
	}
	slices.Sort(names)
	names = slices.Compact(names)
	recordfile.SortForPublishing(names)
	if err := s.examineAll(ctx, names, found); err != nil {
		return err
	}
	if !s.isBehind() {
		if err := errors.Join(s.lookIntoFolders(), s.restoreArrivals(ctx, settleTime)); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trust = trust
	return s.withdrawDue()
}
