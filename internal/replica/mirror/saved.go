package mirror

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// savedState is what the store keeps about a mirror, besides its cursor and its
// failed writes.
type savedState struct {
	Location  location  `json:"place"`
	LastCheck time.Time `json:"last_check"`
	// Unknown and Newer count the files with those faults at the last check.
	Unknown int `json:"unknown"`
	Newer   int `json:"ahead"`
	// SafeMode is set while the cursor passes entries that safe mode may skip.
	SafeMode bool `json:"cautious,omitempty"`
	// FoundEmpty is the ID of the generation that found the backend empty while
	// it was bootstrapping. That generation needs no safe mode here.
	FoundEmpty string `json:"found_empty,omitempty"`
	// HandledMarker is the last generation marker for which the store was marked
	// stale. It keeps the same marker from making the store stale twice.
	HandledMarker string `json:"heard,omitempty"`
}

// stateStore loads and saves one mirror's savedState.
type stateStore struct {
	store *store.Store
	key   string
}

func (s stateStore) load(tx *store.Tx) savedState { return store.Load[savedState](tx, s.key) }

func (s stateStore) save(tx *store.Tx, state savedState) { store.Save(tx, s.key, state) }

// update edits the state in a transaction of its own.
func (s stateStore) update(edit func(*savedState)) error {
	return s.store.Update(func(tx *store.Tx) error {
		state := s.load(tx)
		edit(&state)
		s.save(tx, state)
		return nil
	})
}

// rewind durably moves a cursor to the start of the log. Callers rewind before
// they save the state that called for it, so that a crash in between leads to
// a second rewind and not to none.
func rewind(cursor *store.SavedCursor) error {
	cursor.Move(store.Cursor{})
	return cursor.Flush()
}
