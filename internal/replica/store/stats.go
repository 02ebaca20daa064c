package store

import (
	"encoding/json"
	"slices"
	"time"
)

const (
	totalsKey     = "totals"
	refusalsTable = "refusals"

	// KeptRefusals is how many refusals the store remembers.
	KeptRefusals = 20
)

// Stats keeps what status shows of the store's past: how many changes met each
// outcome, and the latest refusals.
type Stats struct{ tx *Tx }

// Totals counts the outcomes of changes since the store was created.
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
func (s *Stats) Totals() Totals { return Load[Totals](s.tx, totalsKey) }

// Add adds to the totals.
func (s *Stats) Add(more Totals) {
	if more == (Totals{}) {
		return
	}
	t := s.Totals()
	t.Applied += more.Applied
	t.Duplicate += more.Duplicate
	t.Older += more.Older
	t.Refused += more.Refused
	t.Dropped += more.Dropped
	Save(s.tx, totalsKey, t)
}

// AddRefusals remembers refusals, and forgets the oldest beyond KeptRefusals.
func (s *Stats) AddRefusals(events ...Event) {
	table := s.tx.Table(refusalsTable)
	first := max(0, len(events)-KeptRefusals)
	for _, event := range events[first:] {
		encoded, err := json.Marshal(event)
		s.tx.wrote(err)
		table.Append(encoded)
		if table.Len() > KeptRefusals {
			table.DeleteFirst()
		}
	}
}

// Refusals returns the refusals remembered, newest first.
func (s *Stats) Refusals() []Event {
	events := []Event{}
	for _, value := range s.tx.Table(refusalsTable).All() {
		var event Event
		if json.Unmarshal(value, &event) == nil {
			events = append(events, event)
		}
	}
	slices.Reverse(events)
	return events
}
