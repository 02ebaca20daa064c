package source

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// skippedFolders finds records in the subfolders of a source that does not read
// its subfolders, so that "fnsrelay status" can warn that they are not published.
// It is safe for concurrent use.
type skippedFolders struct {
	dir   directory
	store *store.Store
	now   func() time.Time

	mu        sync.Mutex
	folders   map[string]bool
	sampledAt time.Time
}

// These limits keep a large unrelated tree inside a source from costing much.
const (
	maxSkippedFolders = 1000
	maxSampleEntries  = 2000
	maxSampleRecords  = 4
	sampleInterval    = 5 * time.Second
)

func newSkippedFolders(dir directory, st *store.Store, now func() time.Time) *skippedFolders {
	return &skippedFolders{dir: dir, store: st, now: now, folders: map[string]bool{}}
}

// add notes a name that may be a subfolder, and makes the next sample due.
func (s *skippedFolders) add(name string) {
	if isHidden(name) || recordfile.IsRecordName(name) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.folders) < maxSkippedFolders {
		s.folders[name] = true
		s.sampledAt = time.Time{}
	}
}

// sample saves the names of a few skipped records, unless it did so just now.
func (s *skippedFolders) sample() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.now().Sub(s.sampledAt).Abs() < sampleInterval {
		return nil
	}
	s.sampledAt = s.now()
	records := s.findRecords()
	saved, err := store.Read(s.store, s.records)
	if err != nil || slices.Equal(saved, records) {
		return err
	}
	return s.store.Update(func(tx *store.Tx) error {
		store.Save(tx, s.key(), records)
		return nil
	})
}

// findRecords searches the folders breadth first, and forgets those that cannot
// be read. It returns sorted names.
func (s *skippedFolders) findRecords() []string {
	var records []string
	visited := 0
	queue := slices.Sorted(maps.Keys(s.folders))
	for len(queue) > 0 && visited < maxSampleEntries {
		folder := queue[0]
		queue = queue[1:]
		err := s.dir.eachEntry(folder, func(entry fs.DirEntry) bool {
			name := filepath.Join(folder, entry.Name())
			switch {
			case entry.IsDir() && !isHidden(entry.Name()):
				queue = append(queue, name)
			case recordfile.IsRecordName(entry.Name()) && len(records) < maxSampleRecords:
				records = append(records, name)
			}
			visited++
			return visited < maxSampleEntries && len(records) < maxSampleRecords
		})
		if err != nil {
			delete(s.folders, folder)
		}
	}
	slices.Sort(records)
	return records
}

// records returns the names that the last sample saved.
func (s *skippedFolders) records(tx *store.Tx) []string { return store.Load[[]string](tx, s.key()) }

func (s *skippedFolders) key() string { return "passed over in " + s.dir.path }
