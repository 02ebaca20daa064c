package status

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

// TimedFacts is what may keep timed records from being served at their time.
type TimedFacts struct {
	Hold     timetable.Hold
	Threats  timetable.Threats
	Delisted int // how many have a signer that is no longer listed
}

// usualHold is how long a timed record may be held back before that is worth a warning.
const usualHold = 5 * time.Second

func (d *diagnosis) checkTimed(facts TimedFacts) {
	hold := facts.Hold
	if hold.Until != "" && d.report.Time.Sub(hold.Since) > usualHold {
		d.warn(problem.Problem{Code: problem.TimedHeld, Count: hold.Count, Detail: hold.Until})
	}
	if names := facts.Threats.Outranked; len(names) > 0 {
		d.warn(problem.Problem{Code: problem.TimedOutranked, Count: len(names), Names: asStrings(names)})
	}
	if names := facts.Threats.Renewable; len(names) > 0 {
		d.warn(problem.Problem{Code: problem.TimedRenewable, Count: len(names), Names: asStrings(names)})
	}
	if facts.Delisted > 0 {
		d.warn(problem.Problem{Code: problem.TimedDelisted, Count: facts.Delisted})
	}
}
