package store

import (
	"crypto/rand"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Generation says whether the store can be trusted to be complete and up to date.
type Generation struct {
	// ID changes whenever the store turns out to be a backup or a replacement.
	ID string `json:"id"`
	// File identifies the file that held the store when it was last opened.
	File fileio.Identity `json:"file"`
	// Bootstrapping is set until a new or stale store has caught up. Until then, a
	// record that the store lacks may exist elsewhere.
	Bootstrapping bool `json:"filling,omitempty"`
	// Stale says that the node once knew more than the store does: the store is a
	// backup, or replaces one that was lost.
	Stale bool `json:"stale,omitempty"`
	// Mark is the sequence number up to which entries may be out of date. In a
	// stale store, those are the entries from before it was restored.
	Mark uint64 `json:"mark,omitempty"`
}

const generationKey = "standing"

// Generation returns the store's generation.
func (tx *Tx) Generation() Generation { return Load[Generation](tx, generationKey) }

// IsBootstrapping returns Generation.Bootstrapping without opening a transaction.
func (s *Store) IsBootstrapping() bool { return s.bootstrapping.Load() }

func (tx *Tx) setGeneration(generation Generation) {
	Save(tx, generationKey, generation)
	tx.generation = &generation
	tx.NotifyOnCommit()
}

// MarkStale starts a new generation, in which the log up to seq may be out of date.
func (tx *Tx) MarkStale(seq uint64) {
	before := tx.Generation()
	tx.setGeneration(Generation{
		ID:            rand.Text(),
		File:          before.File,
		Bootstrapping: true,
		Stale:         true,
		Mark:          max(seq, before.Mark),
	})
}

// AdvanceMark moves the Mark of a bootstrapping store to the head of the log, since
// what it has received so far may be old changes rather than new ones.
func (tx *Tx) AdvanceMark() {
	generation := tx.Generation()
	if generation.Bootstrapping && generation.Mark != tx.Log.Head() {
		generation.Mark = tx.Log.Head()
		tx.setGeneration(generation)
	}
}

// MarkCaughtUp clears Bootstrapping and Stale.
func (tx *Tx) MarkCaughtUp() {
	if generation := tx.Generation(); generation.Bootstrapping {
		tx.setGeneration(Generation{ID: generation.ID, File: generation.File, Mark: generation.Mark})
	}
}

// checkGeneration marks the store as stale if its file is not the one that was
// last opened. A store that has no generation ID yet, because it is new or an
// older node wrote it, is only given one.
func (s *Store) checkGeneration() error {
	file, err := fileio.Identify(s.path)
	if err != nil {
		return err
	}
	return s.Update(func(tx *Tx) error {
		generation := tx.Generation()
		switch {
		case generation.File == file:
			s.bootstrapping.Store(generation.Bootstrapping)
			return nil
		case generation.ID == "":
			generation.ID = rand.Text()
		default:
			tx.MarkStale(tx.Log.Head())
			generation = tx.Generation()
		}
		generation.File = file
		tx.setGeneration(generation)
		return nil
	})
}
