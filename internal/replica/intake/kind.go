package intake

import (
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Kind is a form of change other than a record or a statement. The greatest
// version of each name is kept, and nothing waits for a key.
type Kind interface {
	// Verify returns the version of a body, or why the node does not take it.
	Verify(body []byte) (store.Version, error)
	// Stored hears of a change that is in the log, perhaps not for the first
	// time. After an error the change is offered again.
	Stored(change.Change) error
}

// Register has the Intake take a form. Call it before the Intake is in use.
func (in *Intake) Register(form change.Form, kind Kind) {
	if in.kinds == nil {
		in.kinds = map[change.Form]Kind{}
	}
	in.kinds[form] = kind
}

func (in *Intake) judgeKind(tx *store.Tx, c *candidate) (Outcome, string) {
	if held, ok := tx.Record(c.version.Name); ok {
		switch order := c.version.Compare(&held); {
		case order == 0:
			return Duplicate, ""
		case order < 0:
			return Older, "a later one is held"
		}
	}
	in.put(tx, c.version, c.Change)
	return Applied, ""
}

func (in *Intake) tellKinds(offers []Offer, results []Result) (err error) {
	for i := range results {
		if kind := in.kinds[offers[i].Form]; kind != nil && (results[i].Outcome == Applied || results[i].Outcome == Duplicate) {
			err = errors.Join(err, kind.Stored(offers[i].Change))
		}
	}
	return err
}
