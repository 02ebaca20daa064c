package control

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// AwaitedRelease is what to wait for, and for how long.
type AwaitedRelease struct {
	ID      release.ID
	Timeout time.Duration
}

// AwaitRelease asks for receipts for a release. A link that does not take the
// set is left out, unless the set lists it or no other takes it.
func (s *Session) AwaitRelease(request SetRequest[AwaitedRelease], receipts *[]Receipt) error {
	s.host.Connect()
	return s.patiently(request.Value.Timeout, func(ctx context.Context, n *node.Node) error {
		mirrors := slices.SortedFunc(slices.Values(n.Config.MirrorsOf(change.SetArea(request.Name))), pkt.Address.Compare)
		errs := make([]error, len(mirrors))
		var askers sync.WaitGroup
		for i, mirror := range mirrors {
			askers.Go(func() { errs[i] = n.AwaitRelease(ctx, mirror, request.Name, request.Value.ID) })
		}
		askers.Wait()
		takes := func(err error) bool { return !node.GoesWithoutSet(err) }
		set := n.Config.Set(request.Name)
		lenient := set != nil && len(set.Mirrors) == 0 && slices.ContainsFunc(errs, takes)
		*receipts = nil
		for i, err := range errs {
			if err == nil {
				*receipts = append(*receipts, Receipt{Node: mirrors[i], Confirmed: true})
			} else if _, refused := errors.AsType[receipt.Refusal](err); takes(err) || !lenient {
				*receipts = append(*receipts, Receipt{Node: mirrors[i], Refused: refused, Error: err.Error()})
			}
		}
		return nil
	})
}

// Await waits until every mirror node serves a release, or the time is up.
func (set *Set) Await(id release.ID, timeout time.Duration) ([]Receipt, error) {
	return callSet[[]Receipt](set, "AwaitRelease", AwaitedRelease{id, timeout})
}
