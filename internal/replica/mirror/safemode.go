package mirror

import (
	"fmt"
	"log/slog"

	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A generationMarker is saved in a backend to say which generation of the store
// last wrote there, and how long its log was. It survives a wipe or a restore of
// the state directory, which is how the mirror detects one.
type generationMarker struct {
	id   string
	head uint64 // zero if there is no marker
}

func (g generationMarker) String() string { return fmt.Sprint(g.id, " ", g.head) }

// parseMarker reads what String wrote. Any other text leaves head zero.
func parseMarker(text string) generationMarker {
	var g generationMarker
	_, _ = fmt.Sscan(text, &g.id, &g.head)
	return g
}

// inspection is what a backend shows of earlier writers.
type inspection struct {
	marker           generationMarker
	empty            bool
	cannotHoldMarker bool
}

// safeMode protects a mirror from a store that was wiped or restored from a
// backup. Until such a stale store has caught up with its links, the mirror may
// be more up to date than the store, so no repair may undo what is there.
type safeMode struct {
	store   *store.Store
	saved   stateStore
	cursor  *store.SavedCursor
	backend backend
	log     *slog.Logger

	active     bool
	generation store.Generation // as of the last refresh

	inspected   bool             // the backend's marker has been read
	lastWritten generationMarker // saves writing the same marker twice
	storeWasNew bool             // the store was in its first bootstrap at start-up
	knownHead   uint64           // a marker with a later head is not from this store
}

// init notes the state of the store at start-up.
func (s *safeMode) init(tx *store.Tx) {
	generation := tx.Generation()
	s.storeWasNew = generation.Bootstrapping && !generation.Stale
	s.knownHead = tx.Log.Head()
}

// backendReplaced makes the next refresh inspect the backend again.
func (s *safeMode) backendReplaced() {
	s.inspected = false
	s.lastWritten = generationMarker{}
}

// forbids reports whether repairing f might undo a withdrawal or a restoration
// that the mirror has seen and the store has lost.
func (s *safeMode) forbids(f *file) bool {
	if !s.active || !f.needsRepair() {
		return false
	}
	// An entry from before the loss may be out of date. A status record that is
	// held back is no evidence against the file in its place.
	if f.Seq <= s.generation.Mark || f.heldBack {
		return true
	}
	if f.unverified {
		return true
	}
	// A missing file may have been withdrawn since. Mail can be as old as the
	// store, and so can a record that the intake logs again after another one.
	mayBeOld := f.fromMail || f.LoggedAgain
	return mayBeOld && f.fault == findings.Missing
}

// refresh turns safe mode on or off to match the store. When it ends, the cursor
// is rewound so that the skipped files are compared again.
func (s *safeMode) refresh() error {
	if !s.inspected {
		if err := s.detectStaleStore(); err != nil {
			return err
		}
		s.inspected = true
	}
	var generation store.Generation
	state, err := store.Read(s.store, func(tx *store.Tx) savedState {
		generation = tx.Generation()
		return s.saved.load(tx)
	})
	s.generation = generation
	s.active = generation.Stale && state.FoundEmpty != generation.ID
	if err != nil || s.active == state.SafeMode {
		return err
	}
	if !s.active {
		if err := rewind(s.cursor); err != nil {
			return err
		}
	}
	return s.saved.update(func(state *savedState) { state.SafeMode = s.active })
}

// refreshMark rereads the last log entry that may be out of date. Call it in the
// transaction that reads the files, since the mark moves while mail arrives.
func (s *safeMode) refreshMark(tx *store.Tx) { s.generation.Mark = tx.Generation().Mark }

// detectStaleStore marks the store as stale if the backend was last written by
// another generation, or from a longer log than the store has.
func (s *safeMode) detectStaleStore() error {
	found, err := s.backend.inspect()
	if err != nil {
		return err
	}
	marker := found.marker
	hasMarker := marker.head > 0
	return s.store.Update(func(tx *store.Tx) error {
		generation := tx.Generation()
		before := s.saved.load(tx)
		state := before
		isForeign := marker.id != generation.ID || marker.head > s.knownHead
		if hasMarker && isForeign && marker.String() != state.HandledMarker {
			state.HandledMarker = marker.String()
			s.markStale(tx)
		}
		hasUnmarkedRecords := found.cannotHoldMarker && !found.empty
		switch {
		case hasMarker || s.cursor.Cursor().Seq > 0:
			// The backend was written before. If it is empty, withdrawals may
			// have emptied it, so it does not count as new.
		case found.empty && generation.Bootstrapping:
			state.FoundEmpty = generation.ID
		case hasUnmarkedRecords && s.storeWasNew && state.FoundEmpty != generation.ID:
			// The records may be those of a store that was wiped.
			s.markStale(tx)
		}
		if state != before {
			s.saved.save(tx, state)
		}
		return nil
	})
}

func (s *safeMode) markStale(tx *store.Tx) {
	if !tx.Generation().Stale {
		s.log.Warn("the store is older than this mirror, so nothing here is undone until the node has caught up")
		tx.MarkStale(s.knownHead)
	}
}

// writeMarker notes in the backend that it is about to be written from a log of
// this length. A stale store leaves the earlier marker in place.
func (s *safeMode) writeMarker(head uint64) {
	marker := generationMarker{id: s.generation.ID, head: head}
	if s.generation.Stale || marker == s.lastWritten {
		return
	}
	s.backend.writeMarker(marker)
	s.lastWritten = marker
	s.knownHead = head
}
