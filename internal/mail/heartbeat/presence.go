package heartbeat

import (
	"slices"
	"time"
)

// sleeperEvery is the least report interval by which a publisher says that it
// is often away.
const sleeperEvery = time.Hour

// presence says how soon word of a node can be expected.
type presence struct {
	online bool // an unbroken chain of sessions leads to it
	byHand bool // its reports cross a link that is carried by hand
	asleep bool // it is a publisher that connects only now and then, and is away
}

func (j *judge) presenceOf(r *Received) presence { return j.presence[j.index[r.Report]] }

func (j *judge) findPresence() {
	linked := j.walk(j.Own, func(edge) bool { return true })
	wired := j.walk(j.Own, func(e edge) bool { return !e.link.ByHand })
	online := j.walk(j.Own, func(e edge) bool { return e.direct && e.link.isConnected() })

	inSession := make([]bool, len(j.all))
	dialled := make([]bool, len(j.all))
	for _, r := range j.all {
		if !r.isFresh(j.Now) {
			continue
		}
		for _, e := range j.edgesFrom(r.Report) {
			inSession[e.to] = inSession[e.to] || e.link.isConnected()
			dialled[e.to] = dialled[e.to] || e.link.Dials
		}
	}

	j.presence = make([]presence, len(j.all))
	for i := 1; i < len(j.all); i++ {
		report := j.all[i].Report
		byHand := j.Own.isByHand(j.all[i].Link) || (linked[i] && !wired[i])
		sleeps := report.Transient || (report.callsRarely() && !dialled[i])
		isAway := report.isPublisher() && sleeps && !inSession[i]
		j.presence[i] = presence{online: online[i], byHand: byHand, asleep: isAway && !byHand}
	}
}

// callsRarely reports whether a node uses the built-in mailer, and has a report
// interval that allows for long absences.
func (r *Report) callsRarely() bool {
	return r.Every >= sleeperEvery && slices.ContainsFunc(r.Links, Link.isConnected)
}

// isCurrent reports whether a report can be taken to describe its node as it is now.
func (j *judge) isCurrent(r *Received) bool { return r.isFresh(j.Now) && !j.presenceOf(r).asleep }

// isDatedEarly reports whether a report has just come over live sessions, and
// yet seems old. Only the node's clock can account for that.
func (j *judge) isDatedEarly(r *Received) bool {
	hasJustCome := j.Now.Sub(r.At) < r.lifetime()
	return j.presenceOf(r).online && hasJustCome && -r.clockLead() >= r.interval()
}
