package reconcile

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// PeerStatus is what the rounds with one peer have shown.
type PeerStatus struct {
	Peer   pkt.Address
	Caller bool // it asks, and is not named in the config
	Heard  time.Time
	// Advertisement is nil if the peer is of the first release, or was never heard.
	Advertisement *Advertisement

	LastAgreement time.Time
	Disagreement  string // what the last round found amiss
	// Matched says that the store, since it was made or restored, has been
	// found to lack nothing of the peer's.
	Matched bool
}

// PeerStatuses returns one for each peer, and for each node that has asked.
func (r *Reconciler) PeerStatuses(tx *store.Tx) (findings []PeerStatus) {
	storeID := tx.Generation().ID
	for _, p := range r.all() {
		m := p.recall(tx)
		f := PeerStatus{p.address, p.caller, m.Heard, m.Standing, m.LastAgreement, m.Last.Conflict, m.Matched == storeID}
		if m.Last.Repaired > 0 {
			f.Disagreement = fmt.Sprintf("digests differed and %d changes were resent; the next comparison will confirm them", m.Last.Repaired)
		}
		findings = append(findings, f)
	}
	return findings
}

// Outcome says when all the peers had last agreed, and what the last rounds
// found amiss, if anything.
func (r *Reconciler) Outcome(tx *store.Tx) (lastAgreement time.Time, disagreement string) {
	for i, f := range r.PeerStatuses(tx)[:len(r.Peers)] {
		if i == 0 || f.LastAgreement.Before(lastAgreement) {
			lastAgreement = f.LastAgreement
		}
		disagreement = cmp.Or(disagreement, f.Disagreement)
	}
	return lastAgreement, disagreement
}

// Result is what Insist came to. With neither Agreed nor Conflict, time ran out.
type Result struct {
	Agreed   bool   `json:"agreed"`
	Resent   int    `json:"resent"` // by both sides
	Conflict string `json:"conflict,omitempty"`
}

// ForceRounds opens a forced round with each peer, and waits through those and their
// follow-ups until the sides agree, find that they cannot, or ctx ends.
func (r *Reconciler) ForceRounds(ctx context.Context) (Result, error) {
	peers := r.named()
	results, errs := make([]Result, len(peers)), make([]error, len(peers))
	var rounds sync.WaitGroup
	for i, p := range peers {
		rounds.Go(func() { results[i], errs[i] = p.insist(ctx) })
	}
	rounds.Wait()
	total := Result{Agreed: true}
	for _, result := range results {
		total = Result{total.Agreed && result.Agreed, total.Resent + result.Resent, cmp.Or(total.Conflict, result.Conflict)}
	}
	return total, errors.Join(errs...)
}

func (r *peer) insist(ctx context.Context) (result Result, err error) {
	// Marks a round as ours: one that was already under way may have looked
	// before whatever made the operator ask.
	request := rand.Text()[:8]
	verdicts := make(chan verdict, 64)
	r.listeners.Store(request, verdicts)
	defer r.listeners.Delete(request)
	if err := r.open(request); err != nil {
		return result, err
	}
	for ours := false; ; {
		select {
		case v := <-verdicts:
			if ours = ours || v.Request == request; !ours {
				continue
			}
			result.Resent += v.Repaired
			if v.Repaired == 0 && (!v.Unsure || v.Conflict != "") {
				result.Agreed, result.Conflict = v.Conflict == "", v.Conflict
				return result, nil
			}
		case <-ctx.Done():
			return result, nil
		}
	}
}

func (r *peer) announce(v verdict) {
	for _, listener := range r.listeners.Range {
		select {
		case listener.(chan verdict) <- v:
		default:
		}
	}
}
