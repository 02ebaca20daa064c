package mirror

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// State is the state of one mirror.
type State struct {
	Path            string      `json:"path"`
	Lag             int         `json:"lag"` // changes not yet written; an upper bound when large
	OldestUnwritten time.Time   `json:"oldest_unwritten,omitzero"`
	Stalled         string      `json:"stalled,omitempty"`       // the error that stops it
	HeldBack        []fnsl.Name `json:"held_back"`               // status records waiting for their update
	Blocked         int         `json:"blocked"`                 // names that cannot be written or removed
	BlockedNames    []string    `json:"blocked_names,omitempty"` // the first few, each with its cause
	LastCheck       time.Time   `json:"last_check,omitzero"`
	Unknown         int         `json:"unknown_files"` // at the last check
	Ahead           int         `json:"newer_files"`   // newer than the record held, at the last check
}

// State describes the mirror. It does not touch the medium, which may hang.
func (m *Mirror) State(tx *store.Tx) State {
	remembered := m.recall(tx)
	report := State{Path: m.Path(), HeldBack: []fnsl.Name{},
		LastCheck: remembered.LastCheck, Unknown: remembered.Unknown, Ahead: remembered.Ahead}
	report.Lag, report.OldestUnwritten = tx.Cursors.Backlog(m.cursor.Cursor(), func(e *store.Entry) bool {
		return e.Form == change.Record && m.settings.Takes(e.Name.Area())
	})
	report.Blocked, report.BlockedNames, report.Stalled = m.obstruction(tx)
	if err := m.stall(); err != nil {
		report.Stalled = err.Error()
	}
	for _, a := range tx.Index.Areas() {
		if _, kind := record.Split(a); kind != fnsl.Status || !m.settings.Takes(a) {
			continue
		}
		for v := range tx.Index.Versions(a) {
			if v.Form == change.Record && !v.Withdrawn && m.holdsBack(tx, v) {
				report.HeldBack = append(report.HeldBack, fnsl.Name(v.Name))
			}
		}
	}
	return report
}
