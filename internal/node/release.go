package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Release enters a release whose objects have been uploaded to its set.
func (n *Node) Release(text []byte) error {
	set, r, err := n.Sets.Parse(text)
	if err == nil {
		err = sets.Writer{Set: set}.Commit(r)
	}
	if err != nil {
		return err
	}
	results, _, err := n.Intake.Apply(intake.Batch{From: store.ByHand, Publishing: &intake.Publishing{},
		Offers: []intake.Offer{{Change: change.Change{Form: change.Release, Body: text}}}})
	if err == nil && results[0].IsRejected() {
		err = errors.New(results[0].Reason)
	}
	return err
}

const (
	errSetNotTaken = receipt.Refusal("it does not take the set; give it a [[set]] with that name, and check the areas of the link")
	// A link that is carried by hand may not have had the chance to say.
	errSetNotSent = receipt.Refusal("it has not said that it takes the set; name the set in the areas of the link, or carry its mail back")
)

// GoesWithoutSet reports whether an error of AwaitRelease means that the other node gets no release of the set.
func GoesWithoutSet(err error) bool {
	return errors.Is(err, errSetNotTaken) || errors.Is(err, errSetNotSent)
}

// AwaitRelease returns once another node serves a release. A neighbour is asked
// only when it is known to take the set, since an older one could not read the question.
func (n *Node) AwaitRelease(ctx context.Context, other pkt.Address, set release.Name, id release.ID) error {
	if i := slices.IndexFunc(n.Links, func(l *Link) bool { return slices.Contains(l.Nodes(), other) }); i >= 0 {
		for link, asked := n.Links[i], false; ; asked = true {
			capabilities, replaced := link.Capabilities()
			if capabilities.Takes(change.SetArea(set)) {
				break
			}
			if capabilities.Confirmed && asked {
				return errSetNotTaken
			} else if n.Config.IsCarriedByHand(link.Link) {
				return errSetNotSent
			}
			// What it last said may be from before its operator added the set.
			if !asked && capabilities.Confirmed {
				link.RequestRound()
			}
			select {
			case <-replaced:
			case <-ctx.Done():
				return fmt.Errorf("no receipt from %s, which has not said that it takes the set", other)
			}
		}
	}
	return n.Receipts.Await(ctx, other, []receipt.Target{receipt.TargetOf(new(sets.VersionOf(set, id)))})
}
