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
	Applied     Outcome = iota + 1
	Duplicate           // the same change is held
	Older               // something newer is held
	Waiting             // set aside until its network's certificate arrives
	Quarantined         // no current key verifies it, but a future one might
	Refused             // permanently
	Deferred            // not taken this time: offer it again
)

// Result is the verdict on one offer.
type Result struct {
	Label   string
	Version store.Version // zero if the offer could not be read
	Outcome Outcome
	Reason  string // empty for Duplicate, and for Applied unless a record was restored
}

// Name returns the record's name, or else the offer's label.
func (r *Result) Name() string {
	name, _ := r.Version.Name.Untimed()
	return cmp.Or(string(name), string(r.Version.Name), r.Label)
}

// isHeld reports whether the store now holds the change.
func (r *Result) isHeld() bool { return r.Outcome == Applied || r.Outcome == Duplicate }

// IsRejected reports whether the offer was not taken, for a reason that the
// operator should be told.
func (r *Result) IsRejected() bool {
	return r.Outcome == Older || r.Outcome == Quarantined || r.Outcome == Refused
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
func (c *Counts) Count(outcome Outcome) {
	switch outcome {
	case Applied:
		c.Applied++
	case Duplicate:
		c.Duplicate++
	case Older:
		c.Older++
	case Waiting:
		c.Waiting++
	case Quarantined, Refused:
		c.Refused++
	}
}

// Total returns how many outcomes were counted.
func (c Counts) Total() int { return c.Applied + c.Duplicate + c.Older + c.Waiting + c.Refused }

func (c Counts) String() string {
	return fmt.Sprintf("%d applied, %d duplicate, %d older, %d waiting, %d refused",
		c.Applied, c.Duplicate, c.Older, c.Waiting, c.Refused)
}

func (c Counts) totals() store.Totals {
	return store.Totals{
		Applied:   uint64(c.Applied),
		Duplicate: uint64(c.Duplicate),
		Older:     uint64(c.Older),
		Refused:   uint64(c.Refused),
	}
}

// count counts the results, and returns the rejected ones. It leaves out a retried
// offer whose outcome is unchanged, since that was counted the first time.
func (b *Batch) count(results []Result) (counts Counts, rejected []*Result) {
	for i := range results {
		result := &results[i]
		if result.Outcome == b.retried {
			continue
		}
		counts.Count(result.Outcome)
		if result.IsRejected() {
			rejected = append(rejected, result)
		}
	}
	return counts, rejected
}

const maxReasonLength = 400

func (in *Intake) saveStats(tx *store.Tx, batch *Batch, results []Result) {
	counts, rejected := batch.count(results)
	tx.Stats.Add(counts.totals())
	for _, result := range rejected[:min(len(rejected), store.KeptRefusals)] {
		tx.Stats.AddRefusals(store.Event{
			Time:   in.now(),
			Name:   result.Name(),
			From:   batch.From,
			Detail: printable.Clip(result.Reason, maxReasonLength),
		})
	}
}

func (in *Intake) logBatch(batch *Batch, results []Result) {
	const maxLogged = 5
	counts, rejected := batch.count(results)
	if counts == (Counts{}) {
		return
	}
	in.log.Info("took a batch", "from", batch.From, "first", results[0].Name(), "applied", counts.Applied,
		"duplicate", counts.Duplicate, "older", counts.Older, "waiting", counts.Waiting, "refused", counts.Refused)
	for _, result := range rejected[:min(len(rejected), maxLogged)] {
		reason := printable.Clip(result.Reason, maxReasonLength)
		in.log.Warn("refused", "name", result.Name(), "from", batch.From, "reason", reason)
	}
}
