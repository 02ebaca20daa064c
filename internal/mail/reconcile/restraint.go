package reconcile

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const (
	// freeTries is how often the same repairs are sent before they count as
	// refused, and not as lost.
	freeTries = 3
	// After those they are tried at doubling pauses, within these bounds.
	firstPause, longestPause = time.Hour, 24 * time.Hour

	// A link is resent at most this much in an hour: ten times all that the
	// node holds, and a little.
	resendsPerRecord, resendsExtra = 10, 1000
)

// try is the last set of repairs for an area.
type try struct {
	Print string    `json:"print"`
	Count int       `json:"count"`
	Next  time.Time `json:"next"`
	watch
}

// queueRepairs sends what the exchange found lacking, unless the answer was out
// of date, the same has failed before, or the link has had its share.
func (x *exchange) queueRepairs(tx *store.Tx, m *memory) {
	verdict, now := &x.reply.Verdict, x.Now()
	if len(x.repairs) == 0 {
		return
	}
	if x.theirs.Echo.Repairs != m.Repairs {
		verdict.putOff()
		return
	}
	if now.Sub(m.Hour).Abs() >= time.Hour {
		m.Hour, m.Resent = now, 0
	}
	if m.Tries == nil {
		m.Tries = map[string]try{}
	}
	limit := resendsExtra
	for _, census := range tx.Counts.ByArea() {
		limit += resendsPerRecord * (census.Served + census.Withdrawn)
	}
	var repairs []pack.Repair
	refills := m.Refills
	x.tx = tx // the snapshot is over
	for _, a := range tx.Index.Areas() {
		set := x.repairs[a]
		if set == nil {
			continue
		}
		t := m.Tries[a.String()]
		known := true
		if x.address != x.Link {
			lacking := len(set.repairs)
			if set, known = x.overdue(m, &t.watch, a, set.repairs); !known || len(set.repairs) < lacking {
				verdict.putOff()
			}
			if m.Tries[a.String()] = t; set == nil {
				continue
			}
		}
		if state := fmt.Sprintf("%x %.32s", set.print, x.theirs.Trust); state != t.Print {
			t = try{Print: state, watch: t.watch}
		}
		switch {
		case t.Count >= freeTries && now.Before(t.Next) && verdict.Request == "":
			verdict.Conflict = fmt.Sprintf("%s has not taken %d changes in %s that were sent %d times; %s",
				x.address, len(set.repairs), a, t.Count, x.likelyMend())
		case m.Resent+len(set.repairs) > limit:
			verdict.Conflict = fmt.Sprintf("%s has been resent %d changes within an hour, which is the limit; the rest follows later", x.address, m.Resent)
		default:
			if !known && t.Count < freeTries {
				set.repairs = t.probe(set.repairs, now)
			} else if x.address != x.Link {
				t.watch, refills = watch{}, m.Refills+1
			}
			t.Count++
			t.Next = now.Add(min(longestPause, firstPause<<min(max(0, t.Count-freeTries), 5)))
			m.Tries[a.String()] = t
			m.Resent += len(set.repairs)
			repairs = append(repairs, set.repairs...)
		}
	}
	if len(repairs) > 0 {
		m.Repairs, m.Refills = m.Repairs+1, refills
		verdict.Repaired += len(repairs)
		pack.QueueRepairs(tx, x.Link, repairs)
	}
}

func (x *exchange) likelyMend() string {
	if x.address != x.Link {
		return fmt.Sprintf(`the hub %s may not pass that area on: run "fnsrelay areafix" on both nodes; or else see "fnsrelay bad" there`, x.Link)
	}
	return `see "fnsrelay bad" there, and compare the keys of the two nodes`
}
