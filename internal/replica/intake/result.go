package intake

import (
	"cmp"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// Outcome is what became of an offer.
type Outcome uint8

// The outcomes.
const (
	Applied   Outcome = iota + 1
	Duplicate         // the same is held
	Older             // something newer is held
	Waiting           // for its network's certificate
	Doubted           // no current key vouches for it; a coming one might
	Refused           // for good
	Deferred          // not taken this time: offer it again
)

// Result is the verdict on one offer.
type Result struct {
	Label   string
	Version store.Version // zero if the offer could not be read
	Outcome Outcome
	Reason  string // for all but Duplicate; for Applied, only if it restores
}

// Name returns the record's name, or else the offer's label.
func (r *Result) Name() string {
	name, _ := r.Version.Name.Untimed()
	return cmp.Or(string(name), string(r.Version.Name), r.Label)
}

// IsRejected reports whether an operator should hear why.
func (r *Result) IsRejected() bool {
	return r.Outcome == Older || r.Outcome == Doubted || r.Outcome == Refused
}

// Counts counts outcomes.
type Counts struct {
	Applied   int `json:"applied"`
	Duplicate int `json:"duplicate"`
	Older     int `json:"older"`
	Waiting   int `json:"waiting"`
	Refused   int `json:"refused"`
}

// Count adds one outcome. A Deferred offer counts when it is offered again.
func (t *Counts) Count(outcome Outcome) {
	switch outcome {
	case Applied:
		t.Applied++
	case Duplicate:
		t.Duplicate++
	case Older:
		t.Older++
	case Waiting:
		t.Waiting++
	case Doubted, Refused:
		t.Refused++
	}
}

// Total returns how many outcomes were counted.
func (t Counts) Total() int { return t.Applied + t.Duplicate + t.Older + t.Waiting + t.Refused }

func (t Counts) String() string {
	return fmt.Sprintf("%d applied, %d duplicate, %d older, %d waiting, %d refused",
		t.Applied, t.Duplicate, t.Older, t.Waiting, t.Refused)
}

func (t Counts) totals() store.Totals {
	return store.Totals{Applied: uint64(t.Applied), Duplicate: uint64(t.Duplicate), Older: uint64(t.Older), Refused: uint64(t.Refused)}
}

// news counts the results that are not a retry's same verdict as before, and
// returns those among them that were turned away.
func (b *Batch) news(results []Result) (tally Counts, turnedAway []*Result) {
	for i := range results {
		if result := &results[i]; result.Outcome != b.retried {
			tally.Count(result.Outcome)
			if result.IsRejected() {
				turnedAway = append(turnedAway, result)
			}
		}
	}
	return tally, turnedAway
}

const maxReasonLength = 400

func (in *Intake) remember(tx *store.Tx, batch *Batch, results []Result) {
	tally, turnedAway := batch.news(results)
	tx.Count(tally.totals())
	for _, result := range turnedAway[:min(len(turnedAway), store.KeptRefusals)] {
		tx.NoteRefusals(store.Event{Time: in.now(), Name: result.Name(), From: batch.From,
			Detail: printable.Clip(result.Reason, maxReasonLength)})
	}
}

func (in *Intake) logBatch(batch *Batch, results []Result) {
	const maxLogged = 5
	tally, turnedAway := batch.news(results)
	if tally == (Counts{}) {
		return
	}
	in.log.Info("took a batch", "from", batch.From, "first", results[0].Name(), "applied", tally.Applied,
		"duplicate", tally.Duplicate, "older", tally.Older, "waiting", tally.Waiting, "refused", tally.Refused)
	for _, result := range turnedAway[:min(len(turnedAway), maxLogged)] {
		in.log.Warn("refused", "name", result.Name(), "from", batch.From, "reason", printable.Clip(result.Reason, maxReasonLength))
	}
}
