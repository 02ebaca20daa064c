package reconcile

import (
	"cmp"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// Digests compare only the text of a set's latest release. Where those agree,
// further steps compare its objects.
const (
	stepShipped step = "shipped" // Set: the sender's inventory, for the reader to check
	stepLack    step = "lack"    // Lack: the objects that the sender requests
	stepAnswer  step = "answer"  // Set: an inventory that answers the reader's offer
)

// setIn returns the set whose area this is, or nil.
func (r *Reconciler) setIn(a change.Area) *sets.Set {
	name, isSet := a.Set()
	if !isSet || r.Sets == nil {
		return nil
	}
	return r.Sets.Find(name)
}

func (s *section) setIsWellFormed() bool {
	if len(s.Set.Whole) > sets.MaxWhole {
		return false
	}
	if s.Set.Answer != nil && len(s.Set.Answer.Missing) > sets.MaxMissing {
		return false
	}
	if s.Step != stepLack {
		return s.Lack == nil
	}
	return s.Lack != nil && len(s.Lack.Missing) <= sets.MaxMissing
}

// compareObjects takes the next step for the objects of a set.
func (x *exchange) compareObjects(set *sets.Set, theirs, ours *section, flow direction) {
	// What one node behind another tosser has says nothing of the others there.
	if flow.sends && x.isDirect() {
		set.Sender(x.Link).HandleInventory(*theirs.Set)
		ours.Set = new(set.Sender(x.Link).Inventory())
	}
	switch theirs.Step {
	case stepLack:
		if flow.sends {
			x.onLack(set, theirs, ours)
		}
	case stepDigest, stepShipped:
		if ours.Step == "" {
			x.onInventory(set, theirs, ours, flow)
		}
	}
	// An answer gets no reply, or two nodes that both offer would never close the round.
	if theirs.Set.Offer != nil && theirs.Step != stepAnswer && flow.receives && x.isDirect() {
		x.onOffer(set, *theirs.Set.Offer, ours)
	}
}

// onOffer adds the answer to an offer to the reply, which gets a step if it has none.
func (x *exchange) onOffer(set *sets.Set, offer sets.Offer, ours *section) {
	var err error
	ours.Set.Answer, err = set.History.Answer(x.Link, offer)
	if err != nil {
		x.Log.Error("cannot tell what a set lacks", "set", set.Name, "error", err)
	}
	ours.Step = cmp.Or(ours.Step, stepAnswer)
	x.reply.Verdict.Unsure = true
}

// OpenRoundsForOffers opens a round if a set has an offer for the link, or a new answer
// to one. Unlike OpenDueRounds it does not wait for other mail, since a transfer waits for it.
func (r *Reconciler) OpenRoundsForOffers() error {
	if r.Sets == nil {
		return nil
	}
	isDue := false
	for _, set := range r.Sets.All() {
		hasOffer := set.Sender(r.Link).TakeDueOffer()
		hasAnswer := set.History.TakeNewAnswer(r.Link)
		isDue = isDue || hasOffer || hasAnswer
	}
	if !isDue {
		return nil
	}
	return openRounds(r.configuredPeers(), "")
}

// onLack queues the objects that the peer requests, within the resend budget.
func (x *exchange) onLack(set *sets.Set, theirs, ours *section) {
	var queued bool
	if x.isDirect() {
		queued = set.Sender(x.Link).Repair(*theirs.Set, *theirs.Lack)
	} else {
		queued = x.repairThroughHub(set, theirs, ours)
	}
	if queued {
		x.reply.Verdict.Repaired++
	} else if set.Sender(x.Link).IsOverResendBudget() {
		x.reply.Verdict.Conflict = fmt.Sprintf("%s has been resent the set %s ten times over within an hour, "+
			"which is the limit; the rest follows later", x.address, set.Name)
	}
}

// onInventory requests the objects that this node lacks, or else has the peer
// check our inventory if the two sides differ on what has been sent.
func (x *exchange) onInventory(set *sets.Set, theirs, ours *section, flow direction) {
	verdict := &x.reply.Verdict
	here := ours.Set.Has()
	there := theirs.Set.Has()
	peerIsBehind := flow.sends && here.Compare(there) > 0
	peerIsAhead := flow.receives && here.Compare(there) < 0
	if peerIsBehind || peerIsAhead {
		verdict.Unsure = true
	}

	if flow.receives && !x.mayBeInTransit(set) {
		var err error
		ours.Lack, err = set.History.RepairRequest(*theirs.Set)
		if err != nil {
			x.Log.Error("cannot tell what a set lacks", "set", set.Name, "error", err)
		}
	}
	if ours.Lack != nil {
		ours.Step = stepLack
		verdict.Unsure = true
		return
	}

	peerLacksSent := flow.sends && ours.Set.Shipped.Compare(there) > 0
	peerWouldResend := flow.receives && x.isDirect() && theirs.Set.Shipped.Compare(here) < 0
	// The peer may remember a release that neither side counts any more, as after the
	// removal of its key. It would send no earlier one until it sees our inventory.
	shippedIsGone := theirs.Set.Shipped.Compare(here) > 0 && theirs.Set.Shipped.Compare(there) > 0
	peerWouldWithhold := flow.receives && x.isDirect() && shippedIsGone
	sidesDiffer := peerLacksSent || peerWouldResend || peerWouldWithhold
	hasOffer := flow.sends && x.isDirect() && ours.Set.Offer != nil
	if theirs.Step == stepDigest && (sidesDiffer || hasOffer) {
		ours.Step = stepShipped
	}
}

// mayBeInTransit reports whether objects may still be coming, because another
// tosser can send netmail ahead of them. An operator's request does not wait.
func (x *exchange) mayBeInTransit(set *sets.Set) bool {
	return !x.isDirect() && x.reply.Verdict.Request == "" && !set.History.IsQuietFor(stallTime)
}
