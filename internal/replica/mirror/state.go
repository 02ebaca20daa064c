package mirror

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// State is what "fnsrelay status" shows of one mirror.
type State struct {
	Path            string      `json:"path"`
	Lag             int         `json:"lag"` // changes not yet written; an upper bound when large
	OldestUnwritten time.Time   `json:"oldest_unwritten,omitzero"`
	Stalled         string      `json:"stalled,omitempty"`       // the error that stops the mirror
	HeldBack        []fnsl.Name `json:"held_back"`               // status records waiting for their update
	Blocked         int         `json:"blocked"`                 // names that cannot be written or removed
	BlockedNames    []string    `json:"blocked_names,omitempty"` // the first few, each with its cause
	LastCheck       time.Time   `json:"last_check,omitzero"`
	Unknown         int         `json:"unknown_files"` // files of no record, at the last check
	Ahead           int         `json:"newer_files"`   // files newer than the store's record, at the last check
}

// State describes the mirror. It does not touch the backend, which may hang.
func (m *Mirror) State(tx *store.Tx) State {
	saved := m.saved.load(tx)
	failed := m.failed.summarize(tx)
	state := State{
		Path:         m.path,
		Stalled:      failed.backendCause,
		HeldBack:     m.heldBackNames(tx),
		Blocked:      failed.count,
		BlockedNames: failed.examples,
		LastCheck:    saved.LastCheck,
		Unknown:      saved.Unknown,
		Ahead:        saved.Newer,
	}
	state.Lag, state.OldestUnwritten = tx.Cursors.Backlog(m.cursor.Cursor(), func(e *store.Entry) bool {
		return e.Form == change.Record && m.takes(e.Name.Area())
	})
	if err := m.stallError(); err != nil {
		state.Stalled = err.Error()
	}
	return state
}

func (m *Mirror) heldBackNames(tx *store.Tx) []fnsl.Name {
	names := []fnsl.Name{}
	for _, area := range tx.Index.Areas() {
		_, kind := record.Split(area)
		if kind != fnsl.Status || !m.takes(area) {
			continue
		}
		for v := range tx.Index.Versions(area) {
			if v.Form == change.Record && !v.Withdrawn && m.writer.holdsBack(tx, v) {
				names = append(names, fnsl.Name(v.Name))
			}
		}
	}
	return names
}
