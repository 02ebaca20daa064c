package store

import (
	"crypto/rand"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Generation says how far a store may be taken for the truth.
type Generation struct {
	// ID changes whenever the store turns out to have lost its past.
	ID string `json:"id"`
	// File is where the store lay when it was last opened.
	File fileio.Identity `json:"file"`
	// Bootstrapping is set until a new or stale store has caught up. What it lacks
	// may then exist all the same.
	Bootstrapping bool `json:"filling,omitempty"`
	// Stale says that the node once knew more than the store does: it is a
	// backup, or took the place of one that was lost.
	Stale bool `json:"stale,omitempty"`
	// Mark is the last entry that a stale store has from its own past.
	Mark uint64 `json:"mark,omitempty"`
}

const standingKey = "standing"

// Generation returns the store's standing.
func (tx *Tx) Generation() Generation { return Load[Generation](tx, standingKey) }

// IsBootstrapping is Standing.Filling, at no cost.
func (s *Store) IsBootstrapping() bool { return s.filling.Load() }

func (tx *Tx) setStanding(standing Generation) {
	Save(tx, standingKey, standing)
	tx.standing = &standing
	tx.NotifyOnCommit()
}

// MarkStale notes that the log, up to seq, may be out of date.
func (tx *Tx) MarkStale(seq uint64) {
	before := tx.Generation()
	tx.setStanding(Generation{ID: rand.Text(), File: before.File, Bootstrapping: true, Stale: true, Mark: max(seq, before.Mark)})
}

// MarkPast notes that what a filling store holds so far may be no news.
func (tx *Tx) MarkPast() {
	if standing := tx.Generation(); standing.Bootstrapping && standing.Mark != tx.Head() {
		standing.Mark = tx.Head()
		tx.setStanding(standing)
	}
}

// MarkCaughtUp ends Filling and Stale.
func (tx *Tx) MarkCaughtUp() {
	if standing := tx.Generation(); standing.Bootstrapping {
		tx.setStanding(Generation{ID: standing.ID, File: standing.File, Mark: standing.Mark})
	}
}

// takeStock finds out whether the file is the one that was last opened. One
// from before standings were kept is taken to be.
func (s *Store) takeStock() error {
	file, err := fileio.Identify(s.path)
	if err != nil {
		return err
	}
	return s.Update(func(tx *Tx) error {
		standing := tx.Generation()
		switch {
		case standing.File == file:
			s.filling.Store(standing.Bootstrapping)
			return nil
		case standing.ID == "":
			standing.ID = rand.Text()
		default:
			tx.MarkStale(tx.Head())
			standing = tx.Generation()
		}
		standing.File = file
		tx.setStanding(standing)
		return nil
	})
}
