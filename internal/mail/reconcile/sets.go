package reconcile

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// Digests compare the text of a set's latest release. Two more steps, which
// follow where those agree, see to its objects.
const (
	stepShipped step = "shipped" // Set alone: the reader is to look at it
	stepLack    step = "lack"    // Lack
)

func (r *Reconciler) setIn(a change.Area) *sets.Set {
	if name, isSet := a.Set(); isSet && r.Sets != nil {
		return r.Sets.Find(name)
	}
	return nil
}

func (s *section) setIsWellFormed() bool {
	return s.Set != nil && len(s.Set.Whole) <= sets.MaxWhole && (s.Step == stepLack) == (s.Lack != nil) &&
		(s.Lack == nil || len(s.Lack.Missing) <= sets.MaxMissing)
}

func (x *exchange) compareObjects(set *sets.Set, theirs, ours *section, gives, takes bool) {
	// What one node behind another tosser has says nothing of the others there.
	direct, verdict := x.address == x.Link, &x.reply.Verdict
	if gives && direct {
		set.Sender(x.Link).HandleInventory(*theirs.Set)
		ours.Set = new(set.Sender(x.Link).Inventory())
	}
	if theirs.Step == stepLack {
		if gives && set.Sender(x.Link).Repair(*theirs.Set, *theirs.Lack) {
			verdict.Repaired++
		} else if gives && set.Sender(x.Link).IsOverResendBudget() {
			verdict.Conflict = fmt.Sprintf("%s has been resent the set %s ten times over within an hour, which is the limit; the rest follows later", x.address, set.Name)
		}
		return
	}
	if ours.Step != "" || theirs.Step != stepDigest && theirs.Step != stepShipped {
		return
	}
	here, there := ours.Set.Has(), theirs.Set.Has()
	if order := here.Compare(there); gives && order > 0 || takes && order < 0 {
		verdict.Unsure = true
	}
	// Such a tosser may also send netmail ahead of the parcels.
	const patience = 5 * time.Second
	if takes && (direct || verdict.Request != "" || set.History.IsQuietFor(patience)) {
		var err error
		if ours.Lack, err = set.History.RepairRequest(*theirs.Set); err != nil {
			x.Log.Error("cannot tell what a set lacks", "set", set.Name, "error", err)
		}
	}
	theyLack, theyWouldSend := gives && ours.Set.Shipped.Compare(there) > 0, takes && direct && theirs.Set.Shipped.Compare(here) < 0
	switch {
	case ours.Lack != nil:
		ours.Step, verdict.Unsure = stepLack, true
	case theirs.Step == stepDigest && (theyLack || theyWouldSend):
		ours.Step = stepShipped
	}
}
