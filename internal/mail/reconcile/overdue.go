package reconcile

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Another tosser may pass netmail on at once and keep echomail for hours, so
// what a node behind it lacks may still be coming. This file tells lost from late.

// patience is how long nothing must have arrived before a probe is sent.
const patience = 5 * time.Second

// watch follows what a peer lacks in one area from round to round.
type watch struct {
	// Of the first Packed entries, Lacking were missing at the time Since.
	Packed  uint64    `json:"packed,omitempty"`
	Lacking int       `json:"lacking,omitempty"`
	Since   time.Time `json:"since,omitzero"`
	// Probes are those of them that were resent alone, after so many Refills.
	Probes  []uint64 `json:"probes,omitempty"`
	Refills uint64   `json:"refills,omitempty"`
}

// overdue returns the repairs that are known to be lost, or else those that are
// suspected, of which one is worth sending as a probe. It may return neither.
func (x *exchange) overdue(m *memory, w *watch, a change.Area, repairs []pack.Repair) (set *repairSet, known bool) {
	if m.RefillsThen == m.Refills {
		had := m.Had
		if x.reply.Verdict.Request != "" {
			had = max(had, x.newestArrival(a, repairs))
		}
		if lost := upTo(repairs, had); len(lost.repairs) > 0 {
			return lost, true
		}
	}
	missed := upTo(repairs, w.Packed)
	arrived := 0
	for _, probe := range w.Probes {
		if !slices.ContainsFunc(missed.repairs, func(r pack.Repair) bool { return r.Seq() == probe }) {
			arrived++
		}
	}
	switch count := len(missed.repairs); {
	case count == 0 || count != w.Lacking-arrived || w.Refills != m.Refills:
		*w = watch{Packed: x.theirs.Echo.Packed, Lacking: len(repairs), Since: x.Now(), Refills: m.Refills}
	case arrived > 0:
		return missed, true // a probe went behind them, and has come alone
	case x.Now().Sub(w.Since).Abs() >= patience:
		return missed, false
	}
	return nil, false
}

// probe picks the newest repair that has not been a probe, in case the peer
// refuses one.
func (w *watch) probe(repairs []pack.Repair, now time.Time) []pack.Repair {
	i := max(0, len(repairs)-1-len(w.Probes))
	if w.Since = now; !slices.Contains(w.Probes, repairs[i].Seq()) {
		w.Probes = append(w.Probes, repairs[i].Seq())
	}
	return repairs[i : i+1]
}

// newestArrival returns the last entry of an area that we sent and the peer has.
func (x *exchange) newestArrival(a change.Area, lacking []pack.Repair) (seq uint64) {
	if x.reply.Verdict.Partial {
		return 0 // it may lack more
	}
	lacks := make(map[uint64]bool, len(lacking))
	for _, repair := range lacking {
		lacks[repair.Seq()] = true
	}
	for our, v := range x.held(a, 0, bitmap{1}) {
		if our.offered && v.Seq > seq && v.Seq <= x.theirs.Echo.Packed && !lacks[v.Seq] && x.tx.Log.Change(v).Trail.From != x.Link {
			seq = v.Seq
		}
	}
	return seq
}

// upTo returns the repairs of the first entries of the log, in its order.
func upTo(repairs []pack.Repair, seq uint64) *repairSet {
	repairs = slices.DeleteFunc(slices.Clone(repairs), func(r pack.Repair) bool { return r.Seq() > seq })
	slices.SortFunc(repairs, func(a, b pack.Repair) int { return slices.Compare(a[:], b[:]) })
	sum := fnv.New64()
	for _, repair := range repairs {
		sum.Write(repair[:])
	}
	return &repairSet{repairs, sum.Sum64()}
}
