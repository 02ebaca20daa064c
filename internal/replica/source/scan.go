package source

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Scan compares the whole directory with the ledger and examines what differs.
// Notice goes on working meanwhile.
func (s *Source) Scan(ctx context.Context) error {
	_, err := s.scan(ctx)
	return err
}

func (s *Source) scan(ctx context.Context) (files int, err error) {
	s.scanning.Store(true)
	defer s.scanning.Store(false)
	defer func() { s.scanErr.Store(&err) }()
	directory, err := fileio.Identify(s.settings.Path)
	var l listing
	if err == nil {
		err = s.list(&l, "")
	}
	if err != nil {
		return 0, s.unreachable(err)
	}
	slices.Sort(l.names)
	if err := s.compare(ctx, &l, directory); err != nil {
		return 0, err
	}
	if !s.running.Load() { // or else Tend does, when no more files are on their way
		err = s.restoreArrivals(ctx, 0)
	}
	return len(l.names), errors.Join(err, l.trouble, s.lookIntoFolders())
}

func (s *Source) compare(ctx context.Context, l *listing, directory fileio.Identity) error {
	missing, err := s.missingFrom(l.names)
	if err != nil {
		return err
	}
	recordfile.SortForPublishing(l.names)
	for chunk := range slices.Chunk(l.names, intake.BatchCount) {
		changed, err := s.changedAmong(chunk)
		if err == nil {
			err = errors.Join(s.examineAll(ctx, changed, found), ctx.Err())
		}
		if err != nil {
			return err
		}
	}
	// Files in subfolders that are no longer read have not been deleted.
	var unread []string
	missing = slices.DeleteFunc(missing, func(file string) bool {
		below := !s.settings.Subfolders && strings.ContainsRune(file, filepath.Separator)
		if below {
			unread = append(unread, file)
		}
		return below
	})
	if err := s.examineAll(ctx, missing, found); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.store.Update(func(tx *store.Tx) error {
		ledger := s.ledger(tx)
		for _, file := range unread {
			ledger.takeOut(file)
		}
		if m := ledger.memory(); m.Scanned && !m.Reviewed {
			ledger.reviewAll()
		}
		if s.noteDirectory(ledger, directory); ledger.memory().Replaced {
			published, _ := s.deletions(tx)
			s.raiseAlarm(ledger, len(published), true)
		}
		ledger.amend(func(m *memory) {
			m.Vacant = m.Vacant || ledger.files.Len() == 0 && (!m.Scanned || tx.Generation().Stale)
			m.Scanned, m.Reviewed, m.Replaced = true, true, false
		})
		s.scanned.Store(true)
		tx.NotifyOnCommit() // a node that is filling waits for this
		return nil
	})
}

// missingFrom returns the ledger's files that are not among the sorted names.
func (s *Source) missingFrom(names []string) ([]string, error) {
	return store.Read(s.store, func(tx *store.Tx) (missing []string) {
		for file := range s.ledger(tx).files.All() {
			for len(names) > 0 && names[0] < string(file) {
				names = names[1:]
			}
			if len(names) == 0 || names[0] != string(file) {
				missing = append(missing, string(file))
			}
		}
		return missing
	})
}

func (s *Source) changedAmong(names []string) (changed []string, err error) {
	known := make([]fileio.Stamp, len(names))
	err = s.store.View(func(tx *store.Tx) error {
		files := s.ledger(tx).files
		for i, name := range names {
			if value := files.Get([]byte(name)); value != nil {
				known[i] = decodeStamp(value)
			}
		}
		return nil
	})
	for i, name := range names {
		if known[i] == (fileio.Stamp{}) {
			changed = append(changed, name)
		} else if stamp, err := fileio.Stat(s.pathOf(name)); err != nil || stamp != known[i] {
			changed = append(changed, name)
		}
	}
	return changed, err
}
