package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	errSetNotTaken = receipt.Refusal("it does not take the set; " +
		"give it a [[set]] with that name, and check the areas of the link")
	// A link whose mail is carried by hand may not yet have said what it takes.
	errSetNotSent = receipt.Refusal("it has not said that it takes the set; " +
		"name the set in the areas of the link, or carry its mail back")
	errFormatNotRead = receipt.Refusal("it has not said that it reads tree format 2, which this release needs " +
		"for its links, modes, names or sizes; upgrade fnsrelay there, and let its mail come back once")
)

// GoesWithoutSet reports whether an error of ReleaseWaiter.Await means that the
// other node gets no release of the set.
func GoesWithoutSet(err error) bool {
	return errors.Is(err, errSetNotTaken) || errors.Is(err, errSetNotSent)
}

// receiptRequester is what a ReleaseWaiter needs of receipt.Requester.
type receiptRequester interface {
	Await(ctx context.Context, other pkt.Address, targets []receipt.Target) error
}

// ReleaseWaiter waits for other nodes to confirm a release.
type ReleaseWaiter struct {
	links    Links
	receipts receiptRequester
}

// Await returns once another node serves a release. A neighbour is asked only
// when it is known to take the set, since an older node cannot read the request.
func (w *ReleaseWaiter) Await(ctx context.Context, other pkt.Address, set release.Name, id release.ID) error {
	for _, link := range w.links {
		if slices.Contains(link.Nodes(), other) {
			if err := awaitCapability(ctx, link, other, set); err != nil {
				return err
			}
			break
		}
	}
	version := sets.VersionOf(set, id)
	return w.receipts.Await(ctx, other, []receipt.Target{receipt.TargetOf(&version)})
}

// awaitCapability returns nil once the link to another node is known to take a set.
func awaitCapability(ctx context.Context, link *Link, other pkt.Address, set release.Name) error {
	isFresh := false // the link has written since this call began
	for {
		capabilities, replaced := link.Capabilities()
		takesSet := capabilities.Takes(change.SetArea(set))
		switch {
		case takesSet && !link.Packer.WithholdsLatest(set):
			return nil
		case takesSet && (isFresh || link.transport == neighbour.ByHand):
			return errFormatNotRead
		case capabilities.Confirmed && isFresh:
			return errSetNotTaken
		case link.transport == neighbour.ByHand:
			return errSetNotSent
		case capabilities.Confirmed:
			// Its operator may have added the set, or upgraded it, since it last wrote, so ask again.
			link.RequestRound()
		}
		select {
		case <-replaced:
			isFresh = true
		case <-ctx.Done():
			if takesSet {
				return fmt.Errorf("no receipt from %s: %s", other, string(errFormatNotRead))
			}
			return fmt.Errorf("no receipt from %s, which has not said that it takes the set", other)
		}
	}
}
