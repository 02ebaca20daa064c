// Package budget limits how much is resent to a link in an hour, so that a
// faulty or hostile neighbour cannot keep a node sending for ever.
package budget

import "time"

// copiesPerHour is how many times over a link may be resent everything.
const copiesPerHour = 10

// Limit returns the most that may be resent in an hour by a node that holds
// total units. The extra units leave room for a node that holds very little.
func Limit(total, extra int64) int64 {
	return copiesPerHour*total + extra
}

// Hourly counts what has been resent in the current hour, which starts with the
// first resend. The caller chooses the unit. It is stored as JSON.
type Hourly struct {
	Start time.Time `json:"hour"`
	Count int64     `json:"bytes"`
}

// Spent returns the count of the current hour. A clock that is set back by an
// hour or more also starts a new one.
func (h Hourly) Spent(now time.Time) int64 {
	if now.Sub(h.Start).Abs() >= time.Hour {
		return 0
	}
	return h.Count
}

// Spend adds to the count of the current hour.
func (h *Hourly) Spend(now time.Time, amount int64) {
	if h.Spent(now) == 0 {
		*h = Hourly{Start: now}
	}
	h.Count += amount
}
