package reconcile

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"sync"
)

// Result is the outcome of ForceRounds. With neither Agreed nor Conflict, time ran out.
type Result struct {
	Agreed   bool   `json:"agreed"`
	Resent   int    `json:"resent"` // by both sides
	Conflict string `json:"conflict,omitempty"`
}

// ForceRounds opens a round with each peer at the operator's request. It waits
// through those rounds and their follow-ups until the sides agree, find that
// they cannot, or ctx ends.
func (r *Reconciler) ForceRounds(ctx context.Context) (Result, error) {
	peers := r.configuredPeers()
	results := make([]Result, len(peers))
	errs := make([]error, len(peers))
	var rounds sync.WaitGroup
	for i, p := range peers {
		rounds.Go(func() { results[i], errs[i] = p.forceRound(ctx) })
	}
	rounds.Wait()

	total := Result{Agreed: true}
	for _, result := range results {
		total.Agreed = total.Agreed && result.Agreed
		total.Resent += result.Resent
		total.Conflict = cmp.Or(total.Conflict, result.Conflict)
	}
	return total, errors.Join(errs...)
}

func (p *peer) forceRound(ctx context.Context) (Result, error) {
	// The request identifies our round. One that was already under way does not
	// count, because it may have begun before whatever made the operator ask.
	request := rand.Text()[:8]
	verdicts := make(chan verdict, 64)
	p.listeners.Store(request, verdicts)
	defer p.listeners.Delete(request)
	if err := p.open(request); err != nil {
		return Result{}, err
	}

	var result Result
	seenOurs := false
	for {
		select {
		case v := <-verdicts:
			if v.Request == request {
				seenOurs = true
			}
			if !seenOurs {
				continue
			}
			result.Resent += v.Repaired
			if v.isFinal() {
				result.Agreed = v.Conflict == ""
				result.Conflict = v.Conflict
				return result, nil
			}
		case <-ctx.Done():
			return result, nil
		}
	}
}

// notifyListeners gives a round's verdict to each forceRound that is waiting.
func (p *peer) notifyListeners(v verdict) {
	for _, listener := range p.listeners.Range {
		select {
		case listener.(chan verdict) <- v:
		default:
		}
	}
}
