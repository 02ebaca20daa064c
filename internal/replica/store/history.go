package store

import (
	"encoding/json"
	"slices"
	"time"
)

const (
	totalsKey    = "totals"
	refusalsPool = "refusals"

	// KeptRefusals is how many refusals the store remembers.
	KeptRefusals = 20
)

// Totals counts since the store was made.
type Totals struct {
	Applied   uint64 `json:"applied"`
	Duplicate uint64 `json:"duplicate"`
	Older     uint64 `json:"older"`
	Refused   uint64 `json:"refused"`
	Dropped   uint64 `json:"dropped"` // refused input and control mail that expired
}

// Event is a recent change or refusal.
type Event struct {
	Time   time.Time `json:"time"`
	Name   string    `json:"name"`
	From   string    `json:"from"`   // a link, a source directory or "by hand"
	Detail string    `json:"detail"` // the UID, "withdrawn", or the reason for a refusal
}

// Totals returns the counters of the store's lifetime.
func (tx *Tx) Totals() Totals { return Load[Totals](tx, totalsKey) }

// Count adds to the counters.
func (tx *Tx) Count(more Totals) {
	if more == (Totals{}) {
		return
	}
	t := tx.Totals()
	t.Applied += more.Applied
	t.Duplicate += more.Duplicate
	t.Older += more.Older
	t.Refused += more.Refused
	t.Dropped += more.Dropped
	Save(tx, totalsKey, t)
}

// NoteRefusals remembers refusals for status, and forgets the oldest.
func (tx *Tx) NoteRefusals(events ...Event) {
	pool := tx.Table(refusalsPool)
	for _, event := range events[max(0, len(events)-KeptRefusals):] {
		encoded, err := json.Marshal(event)
		tx.wrote(err)
		pool.Append(encoded)
		if pool.Len() > KeptRefusals {
			pool.DeleteFirst()
		}
	}
}

// Refusals returns the refusals remembered, newest first.
func (tx *Tx) Refusals() []Event {
	events := []Event{}
	for _, value := range tx.Table(refusalsPool).All() {
		var event Event
		if json.Unmarshal(value, &event) == nil {
			events = append(events, event)
		}
	}
	slices.Reverse(events)
	return events
}
