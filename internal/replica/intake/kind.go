package intake

import (
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Kind is a form of change other than a record or a statement. The highest
// version of each name is kept. A change that fails Verify is refused, and is not
// set aside until a key arrives.
type Kind interface {
	// Verify returns the version of a body, or why the node does not take it.
	Verify(body []byte) (store.Version, error)
	// Stored is called once a change is in the log, and again for each
	// duplicate. After an error the change is offered again.
	Stored(change.Change) error
}

// Register makes the Intake accept a form. Call it before the Intake is in use.
func (in *Intake) Register(form change.Form, kind Kind) {
	if in.kinds == nil {
		in.kinds = map[change.Form]Kind{}
	}
	in.kinds[form] = kind
}

func (in *Intake) judgeKind(tx *store.Tx, c *candidate) (Outcome, string) {
	if held, ok := tx.Index.Record(c.version.Name); ok {
		order := c.version.Compare(&held)
		switch {
		case order == 0:
			return Duplicate, ""
		case order < 0:
			return Older, "a later one is held"
		}
	}
	in.put(tx, c.version, c.Change)
	return Applied, ""
}

func (in *Intake) notifyKinds(offers []Offer, results []Result) (err error) {
	for i := range results {
		kind := in.kinds[offers[i].Form]
		if kind != nil && results[i].isHeld() {
			err = errors.Join(err, kind.Stored(offers[i].Change))
		}
	}
	return err
}
