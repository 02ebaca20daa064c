package timetable

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Mail tells a timetable whether a cancellation may be on its way to the node.
type Mail interface {
	// Pending says what must happen before the records are published, such as
	// "the mail in the inbound has been tossed", or returns "" if nothing must.
	Pending(tx *store.Tx, due Due) string
}

// SetMail makes the timetable wait for mail. Call it before the timetable is in use.
func (t *Timetable) SetMail(mail Mail) { t.mail = mail }

// Due describes the waiting records whose time has come.
type Due struct {
	Count int
	// Since is when the first of them was both due and on this node.
	Since time.Time
	// FirstArrival is when the one arrived that has been here longest.
	FirstArrival time.Time
	// LateArrival is when the last of those arrived that came after their time.
	// It is zero if all came in advance.
	LateArrival time.Time
	// Resumed is when the process last woke from being stopped or suspended, during
	// which it read no mail. It is zero if it never has.
	Resumed time.Time
}

// Hold says why the records that are due are not published yet. They are held
// together, because a certificate and its records may be timed together.
type Hold struct {
	Due
	Until string // what they wait for, or "" if nothing is held back

	checkedAt time.Time
}

// Hold checks whether the node may have missed the cancellation of a record that
// is due. A record that one node publishes is taken by all, so it must be sure.
func (t *Timetable) Hold(tx *store.Tx) Hold {
	now := t.now()
	hold := Hold{Due: t.due(now), checkedAt: now}
	if hold.Count > 0 {
		hold.Until = t.awaited(tx, hold.Due)
	}
	return hold
}

func (t *Timetable) awaited(tx *store.Tx, due Due) string {
	generation := tx.Generation()
	// A new node may be fed an old timed record by a neighbour that was restored.
	mayBeFedStale := generation.Bootstrapping && !due.LateArrival.IsZero()
	if generation.Stale || mayBeFedStale {
		return "the store has caught up"
	}
	if t.mail == nil {
		return ""
	}
	return t.mail.Pending(tx, due)
}

func (t *Timetable) due(now time.Time) Due {
	t.mu.Lock()
	defer t.mu.Unlock()
	due := Due{Resumed: t.resumed}
	for _, s := range t.waiting {
		if now.Before(s.at) {
			continue
		}
		since := s.at
		if s.isLate() {
			since = s.arrived
			if s.arrived.After(due.LateArrival) {
				due.LateArrival = s.arrived
			}
		}
		if due.Count == 0 || since.Before(due.Since) {
			due.Since = since
		}
		if due.Count == 0 || s.arrived.Before(due.FirstArrival) {
			due.FirstArrival = s.arrived
		}
		due.Count++
	}
	return due
}
