package source

import (
	"math"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// State is what "fnsrelay status" shows of one source directory.
type State struct {
	Path  string `json:"path"`
	Error string `json:"error,omitempty"`
	// Waiting counts the files whose certificate has not arrived.
	Waiting int `json:"waiting"`
	// Refused counts the files that the intake did not take.
	Refused int `json:"refused"`
	// Unreadable counts those of them that the daemon could not read.
	Unreadable      int      `json:"unreadable,omitempty"`
	UnreadableNames []string `json:"unreadable_names,omitempty"` // the first few
	// Deleted counts the files that are gone while their records are published.
	Deleted      int      `json:"deleted_but_published"`
	DeletedNames []string `json:"deleted_names"` // the first few
	// Unconfirmed is set when so many files vanished that nothing is withdrawn
	// until the operator confirms.
	Unconfirmed bool `json:"needs_confirmation"`
	// Withdrawn counts the files that are present although their records are withdrawn.
	Withdrawn      int      `json:"withdrawn"`
	WithdrawnNames []string `json:"withdrawn_names,omitempty"` // the first few
	// Outdated counts the files of which another version is served.
	Outdated      int      `json:"outdated"`
	OutdatedNames []string `json:"outdated_names,omitempty"` // the first few
	// PassedOver names a few records in subfolders that are not read.
	PassedOver []string `json:"passed_over,omitempty"`
}

// maxNamed is how many files each list in State names.
const maxNamed = 20

// State describes the source.
func (s *Source) State(tx *store.Tx) State {
	index := s.dir.index(tx)
	published, _ := index.deletions()
	state := State{
		Path:           s.dir.path,
		Waiting:        index.waiting.Len(),
		Refused:        index.refused.Len(),
		Deleted:        len(published),
		DeletedNames:   []string{},
		Unconfirmed:    index.state().Alarm > 0,
		Withdrawn:      index.withdrawn.Len(),
		WithdrawnNames: fileNames(index.withdrawn, maxNamed),
		Outdated:       index.outdated.Len(),
		OutdatedNames:  fileNames(index.outdated, maxNamed),
		PassedOver:     s.skipped.records(tx),
	}
	for _, d := range published[:min(len(published), maxNamed)] {
		state.DeletedNames = append(state.DeletedNames, d.file)
	}
	unreadable := index.unreadableFiles()
	state.Unreadable = len(unreadable)
	state.UnreadableNames = unreadable[:min(len(unreadable), maxNamed)]
	for _, err := range []*error{s.scanErr.Load(), s.maintenanceErr.Load()} {
		if err != nil && *err != nil {
			state.Error = (*err).Error()
			break
		}
	}
	return state
}

// unreadableFiles returns the refused files that have no stamp, since reading them failed.
func (ix *fileIndex) unreadableFiles() (files []string) {
	for _, file := range fileNames(ix.refused, math.MaxInt) {
		if ix.entryOf(file).stamp == (fileio.Stamp{}) {
			files = append(files, file)
		}
	}
	return files
}

// A Condition is a reason for State to count a file.
type Condition uint8

// The conditions, named as in State.
const (
	Waiting Condition = iota
	Refused
	Deleted
	Withdrawn
	Outdated
)

// Files returns every file in that condition, as paths from the source's top.
func (s *Source) Files(tx *store.Tx, c Condition) []string {
	index := s.dir.index(tx)
	if c == Deleted {
		var files []string
		published, _ := index.deletions()
		for _, d := range published {
			files = append(files, d.file)
		}
		return files
	}
	tables := map[Condition]*store.Table{
		Waiting:   index.waiting,
		Refused:   index.refused,
		Withdrawn: index.withdrawn,
		Outdated:  index.outdated,
	}
	return fileNames(tables[c], math.MaxInt)
}

// Holders returns the files that have given the store a record of that name.
func (s *Source) Holders(tx *store.Tx, name change.Name) []string {
	return s.dir.index(tx).holders(name)
}

// IsRead reports whether the store has everything that the directory can tell it.
// A stale store must also have dealt with the files that are gone.
func (s *Source) IsRead(tx *store.Tx) bool {
	if !s.scanned.Load() {
		return false
	}
	if !tx.Generation().Stale || s.settings.PublisherKey == nil {
		return true
	}
	return s.dir.index(tx).deleted.Len() == 0
}

// IsRunning reports whether the directory is being watched.
func (s *Source) IsRunning() bool { return s.running.Load() }
