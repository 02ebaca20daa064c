package source

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// State is the state of one source directory.
type State struct {
	Path    string `json:"path"`
	Error   string `json:"error,omitempty"`
	Waiting int    `json:"waiting"`
	Refused int    `json:"refused"`
	// Deleted counts files that are gone while their records are published.
	Deleted      int      `json:"deleted_but_published"`
	DeletedNames []string `json:"deleted_names"` // the first few
	// Unconfirmed is set when so much vanished that nothing is withdrawn
	// until the operator confirms.
	Unconfirmed bool `json:"needs_confirmation"`
	// Withdrawn counts files that lie there although their records are withdrawn.
	Withdrawn      int      `json:"withdrawn"`
	WithdrawnNames []string `json:"withdrawn_names,omitempty"` // the first few
	// Outdated counts files of which another version is served.
	Outdated      int      `json:"outdated"`
	OutdatedNames []string `json:"outdated_names,omitempty"` // the first few
	// PassedOver names a few records in subfolders that are not read.
	PassedOver []string `json:"passed_over,omitempty"`
}

const maxNamed = 20

// State describes the source.
func (s *Source) State(tx *store.Tx) State {
	ledger := s.ledger(tx)
	published, _ := s.deletions(tx)
	report := State{Path: s.settings.Path, Waiting: ledger.waiting.Len(), Refused: ledger.refused.Len(),
		Deleted: len(published), DeletedNames: []string{}, Unconfirmed: ledger.memory().Alarm > 0}
	report.Withdrawn, report.WithdrawnNames = ledger.withdrawn.Len(), firstFiles(ledger.withdrawn)
	report.Outdated, report.OutdatedNames = ledger.outdated.Len(), firstFiles(ledger.outdated)
	report.PassedOver = s.passedOver(tx)
	for _, d := range published[:min(len(published), maxNamed)] {
		report.DeletedNames = append(report.DeletedNames, d.file)
	}
	for _, err := range []*error{s.scanErr.Load(), s.tendErr.Load()} {
		if err != nil && *err != nil && report.Error == "" {
			report.Error = (*err).Error()
		}
	}
	return report
}

func firstFiles(pool *store.Table) (files []string) {
	for file := range pool.All() {
		if files = append(files, string(file)); len(files) == maxNamed {
			break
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
func (s *Source) Files(tx *store.Tx, c Condition) (files []string) {
	if c == Deleted {
		published, _ := s.deletions(tx)
		for _, d := range published {
			files = append(files, d.file)
		}
		return files
	}
	l := s.ledger(tx)
	for file := range [...]*store.Table{Waiting: l.waiting, Refused: l.refused, Withdrawn: l.withdrawn, Outdated: l.outdated}[c].All() {
		files = append(files, string(file))
	}
	return files
}

// Holders returns the files that have given the store a record of that name.
func (s *Source) Holders(tx *store.Tx, name change.Name) []string { return s.ledger(tx).holders(name) }

// Path returns the directory.
func (s *Source) Path() string { return s.settings.Path }

// IsRead reports whether the store has all that the directory has to say. A
// stale store must also know what became of the files that are gone.
func (s *Source) IsRead(tx *store.Tx) bool {
	return s.scanned.Load() && (!tx.Generation().Stale || s.settings.PublisherKey == nil || s.ledger(tx).deleted.Len() == 0)
}

// IsRunning reports whether the directory is being watched.
func (s *Source) IsRunning() bool { return s.running.Load() }
