package reconcile

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Another tosser may pass netmail on at once and keep echomail for hours, so
// what a node behind it lacks may still be coming. This file tells lost changes
// from late ones. It resends a single change as a probe: if the probe arrives
// and the earlier changes do not, those were lost.
//
// Resending the lost changes through that tosser is called a refill. Every node
// behind the tosser receives a refill, so it outdates what was observed of each.

// stallTime is how long nothing must have arrived before loss is suspected.
const stallTime = 5 * time.Second

// lossDetector follows what a peer lacks in one area from round to round.
type lossDetector struct {
	// At the time Since, the peer lacked Lacking of the first Packed log entries.
	Packed  uint64    `json:"packed,omitempty"`
	Lacking int       `json:"lacking,omitempty"`
	Since   time.Time `json:"since,omitzero"`
	// Probes are the sequence numbers of those that have been resent as probes.
	Probes []uint64 `json:"probes,omitempty"`
	// Refills is the link's count of refills when the observation began. Another
	// refill makes it worthless.
	Refills uint64 `json:"refills,omitempty"`
}

// findLost returns the repairs that are known to be lost, with isLost true, or
// else those that are suspected, of which one is worth sending as a probe. It
// returns nil if all of them may just be late.
func (x *exchange) findLost(
	state *savedState, d *lossDetector, a change.Area, repairs []pack.Repair,
) (set *repairSet, isLost bool) {
	if state.RefillsAtConfirmed == state.Refills {
		confirmed := state.Confirmed
		if x.reply.Verdict.Request != "" {
			confirmed = max(confirmed, x.newestArrival(a, repairs))
		}
		if lost := upTo(repairs, confirmed); len(lost.repairs) > 0 {
			return lost, true
		}
	}

	missing := upTo(repairs, d.Packed)
	probesArrived := 0
	for _, probe := range d.Probes {
		if !slices.ContainsFunc(missing.repairs, func(r pack.Repair) bool { return r.Seq() == probe }) {
			probesArrived++
		}
	}
	isStalled := len(missing.repairs) > 0 && len(missing.repairs) == d.Lacking-probesArrived
	switch {
	case !isStalled || d.Refills != state.Refills:
		*d = lossDetector{
			Packed:  x.theirs.Echo.Packed,
			Lacking: len(repairs),
			Since:   x.Now(),
			Refills: state.Refills,
		}
	case probesArrived > 0:
		return missing, true
	case x.Now().Sub(d.Since).Abs() >= stallTime:
		return missing, false
	}
	return nil, false
}

// pickProbe returns the newest repair that has not been a probe yet, since the
// peer may be rejecting the earlier probes.
func (d *lossDetector) pickProbe(repairs []pack.Repair, now time.Time) []pack.Repair {
	i := max(0, len(repairs)-1-len(d.Probes))
	d.Since = now
	if !slices.Contains(d.Probes, repairs[i].Seq()) {
		d.Probes = append(d.Probes, repairs[i].Seq())
	}
	return repairs[i : i+1]
}

// newestArrival returns the sequence number of the last entry in an area that
// we sent and the peer has, or zero if that is not known.
func (x *exchange) newestArrival(a change.Area, lacking []pack.Repair) uint64 {
	if x.reply.Verdict.Postponed {
		return 0 // the peer may lack more than was found
	}
	lacks := make(map[uint64]bool, len(lacking))
	for _, repair := range lacking {
		lacks[repair.Seq()] = true
	}
	var newest uint64
	for our, v := range x.held(a, 0, wholeArea) {
		if v.Seq <= newest || lacks[v.Seq] {
			continue
		}
		wasPacked := our.offered && v.Seq <= x.theirs.Echo.Packed
		if wasPacked && x.tx.Log.Change(v).Trail.From != x.Link {
			newest = v.Seq
		}
	}
	return newest
}

// upTo returns the repairs up to a sequence number, in the order of the log.
func upTo(repairs []pack.Repair, seq uint64) *repairSet {
	repairs = slices.DeleteFunc(slices.Clone(repairs), func(r pack.Repair) bool { return r.Seq() > seq })
	slices.SortFunc(repairs, func(a, b pack.Repair) int { return slices.Compare(a[:], b[:]) })
	sum := fnv.New64()
	for _, repair := range repairs {
		sum.Write(repair[:])
	}
	return &repairSet{repairs: repairs, fingerprint: sum.Sum64()}
}
