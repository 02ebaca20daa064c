package heartbeat

import (
	"math"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// forever is the pause of a report that goes only along with others.
	forever = time.Duration(math.MaxInt64)
	// maxBackoff is the longest pause for a silent node behind a hub.
	maxBackoff = 12 * time.Hour
)

// isTimeFor reports whether a delivery has waited long enough for more reports.
func (r *Reporter) isTimeFor(d *delivery, why occasion, recipients int) bool {
	var pause time.Duration
	switch {
	case d.viaHub:
		pause = max(r.pauseViaHub(d), r.backoff(d))
	case why == routine:
		pause = r.pauseOnLink(d, recipients)
	}
	if why == routine {
		pause = max(pause, r.batchingPause(recipients))
	}
	return pause != forever && r.now().Sub(d.sentAt).Abs() >= pause
}

// pauseOnLink returns how long after the last message to a neighbour the next may wait.
func (r *Reporter) pauseOnLink(d *delivery, recipients int) time.Duration {
	newsCanWait := recipients > wire.FewLinks && r.canWaitForNews(d.to.Peer)
	now := r.now()
	pause := r.self.Every / 4
	for _, e := range d.entries {
		if e.News > d.sent && !newsCanWait {
			return 0
		}
		pause = min(pause, e.heartbeatPause(now))
	}
	return pause
}

// heartbeatPause lets a heartbeat wait for others, but only while it is young.
// Otherwise the waits would add up along a chain, and it would arrive overdue.
func (e *entry) heartbeatPause(now time.Time) time.Duration {
	if e.transitTime(now) >= e.report.Every/2 {
		return 0
	}
	return e.report.Every / 4
}

// transitTime takes a report from a clock that is ahead for an old one, since
// it does not show how long it has waited.
func (e *entry) transitTime(now time.Time) time.Duration { return now.Sub(e.report.Time).Abs() }

// pauseViaHub is pauseOnLink for a node behind another program's hub, whose
// sysop has to carry and store every message.
func (r *Reporter) pauseViaHub(d *delivery) time.Duration {
	now := r.now()
	isSlow := r.allowsSlowPace(d.to.Peer)
	pause := forever
	for _, e := range d.entries {
		isOwn := r.isOwn(e.report.address())
		switch {
		case !isOwn && e.report.hasPeer(d.to.Peer):
			// Its node sends it there itself.
		case e.News > d.sent:
			return 0
		case isSlow && e.report.HubEvery > e.report.Every && !e.report.isBusy():
			pause = min(pause, e.slowHeartbeatPause(now))
		default:
			pause = min(pause, e.heartbeatPause(now))
		}
	}
	return pause
}

// slowHeartbeatPause does not hold back a report that has waited at two hubs already.
func (e *entry) slowHeartbeatPause(now time.Time) time.Duration {
	interval := e.report.HubEvery
	if e.transitTime(now) >= interval+interval/2 {
		return 0
	}
	return interval
}

// hubEvery returns the HubEvery of this node's report. It is long only in a network
// that has another program's hub. Elsewhere, a relay could then claim that the
// report had crossed one, and keep a dead node in step for hours.
func (r *Reporter) hubEvery(own *Report) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if own.hasPeerBehindHub() || slices.ContainsFunc(r.others(), (*Report).hasPeerBehindHub) {
		return max(r.self.Every, r.self.HubEvery)
	}
	return r.self.Every
}

// allowsSlowPace reports whether heartbeats to a peer may go by HubEvery. An
// older node does not know that interval, so they may not if the peer is one, or
// might be passing our reports on to one.
func (r *Reporter) allowsSlowPace(peer pkt.Address) bool {
	_, recipient := r.find(peer)
	if !recipient.hasReported() || recipient.Latest.report.HubEvery == 0 {
		return false
	}
	own := r.ownReport()
	now := r.now()
	for _, m := range r.members {
		if !m.hasReported() || m.Latest.report.HubEvery != 0 {
			continue
		}
		hearsUsDirectly := slices.ContainsFunc(m.Latest.report.Addresses, own.hasPeer)
		if m.Latest.isFresh(now) && !hearsUsDirectly {
			return false
		}
	}
	return true
}

// backoff returns the pause for a peer that has missed its heartbeats, since a
// hub keeps all the mail of a node that is off. It doubles with each message,
// and ends as soon as the peer is heard.
func (r *Reporter) backoff(d *delivery) time.Duration {
	heard := d.to.Heard
	interval := r.self.Every
	if _, m := r.find(d.to.Peer); m != nil {
		for _, e := range m.entries() {
			if e.At.After(heard) {
				heard = e.At
			}
			interval = max(e.report.Every, e.report.HubEvery)
		}
	}
	silence := d.sentAt.Sub(heard)
	if silence < Missed*interval {
		return 0
	}
	return min(silence, maxBackoff)
}

// batchingPause lets a hub gather news, since each message may cost it a file
// for every link. A report must still arrive well within Grace.
func (r *Reporter) batchingPause(recipients int) time.Duration {
	const perLink = 100 * time.Millisecond
	extraLinks := max(0, recipients-wire.FewLinks)
	return min(time.Duration(extraLinks)*perLink, Grace/2, r.self.Every/4)
}

// canWaitForNews is true of a leaf that has a problem. It is behind whatever it
// hears, and no other node hears anything through it.
func (r *Reporter) canWaitForNews(peer pkt.Address) bool {
	m := r.members[peer]
	if !m.hasReported() {
		return false
	}
	report := m.Latest.report
	return report.hasProblems() && !report.isPublisher() && report.isLeaf()
}
