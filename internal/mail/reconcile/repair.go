package reconcile

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/budget"
)

const (
	// promptAttempts is how often the same repairs are sent without delay. After
	// that the peer is taken to be rejecting them, and rejectedBackoff applies.
	promptAttempts = 3
	// extraResends is how many changes the resend budget allows a node that
	// holds next to nothing.
	extraResends = 1000
)

var rejectedBackoff = backoff.Policy{Min: time.Hour, Max: 24 * time.Hour}

// repairSet is what the peer lacks in one area.
type repairSet struct {
	repairs     []pack.Repair
	fingerprint uint64 // the same for the same repairs
}

// attempt records how often the latest repairs of an area have been sent.
type attempt struct {
	// Fingerprint covers the repairs and the peer's trust.
	Fingerprint string    `json:"print"`
	Count       int       `json:"count"`
	Next        time.Time `json:"next"`
	lossDetector
}

func (a *attempt) isBackingOff(now time.Time) bool {
	return a.Count >= promptAttempts && now.Before(a.Next)
}

func (a *attempt) noteSent(now time.Time) {
	a.Count++
	rejections := max(1, a.Count-promptAttempts+1)
	a.Next = now.Add(rejectedBackoff.Delay(rejections))
}

// queueRepairs queues what the comparison found the peer to lack. It holds back
// repairs that the peer keeps rejecting, and those over the link's resend budget.
func (x *exchange) queueRepairs(tx *store.Tx, state *savedState) {
	if len(x.repairs) == 0 {
		return
	}
	if x.theirs.Echo.RepairBatches != state.RepairBatches {
		// The peer wrote before our latest repairs could have reached it.
		x.reply.Verdict.postpone()
		return
	}
	if state.Attempts == nil {
		state.Attempts = map[string]attempt{}
	}
	x.tx = tx // the read transaction of the comparison has ended

	limit := resendLimit(tx)
	var queued []pack.Repair
	anyRefill := false
	for _, a := range tx.Index.Areas() {
		if x.repairs[a] == nil {
			continue
		}
		repairs, isRefill := x.selectRepairs(state, a, limit)
		queued = append(queued, repairs...)
		anyRefill = anyRefill || isRefill
	}
	if len(queued) == 0 {
		return
	}
	state.RepairBatches++
	if anyRefill {
		state.Refills++
	}
	x.reply.Verdict.Repaired += len(queued)
	pack.QueueRepairs(tx, x.Link, queued)
}

// resendLimit returns how many changes a link may be resent in an hour.
func resendLimit(tx *store.Tx) int64 {
	held := 0
	for _, counts := range tx.Counts.ByArea() {
		held += counts.Served + counts.Withdrawn
	}
	return budget.Limit(int64(held), extraResends)
}

// selectRepairs returns the repairs of one area that are to be sent now, and
// records them in state. They are a refill if they go through another tosser
// and are more than a probe.
func (x *exchange) selectRepairs(state *savedState, a change.Area, limit int64) (repairs []pack.Repair, isRefill bool) {
	verdict := &x.reply.Verdict
	now := x.Now()
	set := x.repairs[a]
	last := state.Attempts[a.String()]
	isLost := true
	if !x.isDirect() {
		lacking := len(set.repairs)
		set, isLost = x.findLost(state, &last.lossDetector, a, set.repairs)
		if !isLost || len(set.repairs) < lacking {
			verdict.postpone()
		}
		state.Attempts[a.String()] = last
		if set == nil {
			return nil, false
		}
	}

	fingerprint := fmt.Sprintf("%x %.32s", set.fingerprint, x.theirs.Trust)
	if fingerprint != last.Fingerprint {
		last = attempt{Fingerprint: fingerprint, lossDetector: last.lossDetector}
	}
	if last.isBackingOff(now) && verdict.Request == "" {
		verdict.Conflict = fmt.Sprintf("%s has not taken %d changes in %s that were sent %d times; %s",
			x.address, len(set.repairs), a, last.Count, x.rejectionHint())
		return nil, false
	}
	spent := state.resent().Spent(now)
	if spent+int64(len(set.repairs)) > limit {
		verdict.Conflict = fmt.Sprintf("%s has been resent %d changes within an hour, which is the limit; "+
			"the rest follows later", x.address, spent)
		return nil, false
	}

	repairs = set.repairs
	if !isLost && last.Count < promptAttempts {
		repairs = last.pickProbe(repairs, now)
	} else if !x.isDirect() {
		last.lossDetector = lossDetector{}
		isRefill = true
	}
	last.noteSent(now)
	state.Attempts[a.String()] = last
	state.resent().Spend(now, int64(len(repairs)))
	return repairs, isRefill
}

func (x *exchange) rejectionHint() string {
	if x.isDirect() {
		return `see "fnsrelay bad" there, and compare the keys of the two nodes`
	}
	return fmt.Sprintf(`the hub %s may not pass that area on: run "fnsrelay areafix" on both nodes; `+
		`or else see "fnsrelay bad" there`, x.Link)
}
