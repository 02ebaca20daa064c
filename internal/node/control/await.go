package control

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Receipt is one mirror node's response to a wait.
type Receipt struct {
	Node      pkt.Address `json:"node"`
	Confirmed bool        `json:"confirmed"`
	Refused   bool        `json:"refused,omitempty"` // it has said that it will not serve them
	Error     string      `json:"error,omitempty"`
}

func receiptsOf(outcomes []node.Outcome) []Receipt {
	var receipts []Receipt
	for _, o := range outcomes {
		r := Receipt{Node: o.Node, Confirmed: o.Err == nil}
		if o.Err != nil {
			_, r.Refused = errors.AsType[receipt.Refusal](o.Err)
			r.Error = o.Err.Error()
		}
		receipts = append(receipts, r)
	}
	return receipts
}

// WaitProgress says how far a client's wait has got.
type WaitProgress struct {
	Pending []pkt.Address // the nodes that have yet to respond
	Total   int
}

// latestProgress holds the progress of a session's wait, for records or for a release.
type latestProgress struct {
	value atomic.Pointer[WaitProgress]
}

func (p *latestProgress) note(pending []pkt.Address, total int) {
	p.value.Store(&WaitProgress{Pending: pending, Total: total})
}

func (p *latestProgress) get(context.Context, none) (WaitProgress, error) {
	return *cmp.Or(p.value.Load(), &WaitProgress{}), nil
}

// WaitProgress may be called while another goroutine waits for receipts.
func (c *Client) WaitProgress() (WaitProgress, error) { return routeWaitProgress.call(c, none{}) }

// awaitedChanges collects what a session has published or withdrawn with Await set.
type awaitedChanges struct {
	mu      sync.Mutex
	targets []receipt.Target
	// resigned are timed records and cancellations that were only signed again, so
	// it is no failure if a cancellation among them once came too late.
	resigned []receipt.Target
}

func (a *awaitedChanges) add(v *store.Version) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.targets = append(a.targets, receipt.TargetOf(v))
}

func (a *awaitedChanges) addResigned(v *store.Version) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.resigned = append(a.resigned, receipt.TargetOf(v))
}

// all returns the changes, as the mirror nodes are to be asked about them.
func (a *awaitedChanges) all(n *node.Node) ([]receipt.Target, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	err := n.Store.View(func(tx *store.Tx) error {
		for i := range a.targets {
			a.targets[i].NoteRestoration(tx)
			a.targets[i].Cancels = timetable.CancelledDigest(tx, a.targets[i].Name)
		}
		return nil
	})
	return slices.Concat(a.targets, a.resigned), err
}

type awaitRequest struct {
	Timeout time.Duration
}

func (h *recordHandlers) awaitRecords(ctx context.Context, request awaitRequest) (receipts []Receipt, err error) {
	h.host.Connect()
	err = h.waitWithNode(ctx, request.Timeout, func(ctx context.Context, n *node.Node) error {
		targets, err := h.awaited.all(n)
		if err != nil {
			return err
		}
		outcomes, err := n.Waiter.Await(ctx, targets, h.progress.note)
		if err != nil {
			return err
		}
		outcomes, err = refuseIfCancelledTooLate(n, targets, outcomes)
		receipts = receiptsOf(outcomes)
		return err
	})
	return receipts, err
}

// refuseIfCancelledTooLate adds a refusal by this node if a cancelled record has
// reached it all the same. An older node that has published one still confirms.
func refuseIfCancelledTooLate(n *node.Node, targets []receipt.Target, outcomes []node.Outcome) ([]node.Outcome, error) {
	tooLate, err := store.Read(n.Store, func(tx *store.Tx) bool {
		return slices.ContainsFunc(targets, func(t receipt.Target) bool {
			return timetable.CameTooLate(tx, t.Name, t.Cancels)
		})
	})
	if tooLate {
		outcomes = append(outcomes, node.Outcome{Node: n.Config.Addresses[0], Err: receipt.Refusal(timetable.TooLate)})
	}
	return outcomes, err
}

// Await waits until every mirror node serves what this client has published or
// withdrawn with Await set, or the time is up.
func (c *Client) Await(timeout time.Duration) ([]Receipt, error) {
	return routeAwait.call(c, awaitRequest{timeout})
}

type awaitedRelease struct {
	ID      release.ID
	Timeout time.Duration
}

func (h *setHandlers) awaitRelease(ctx context.Context, request setRequest[awaitedRelease]) (receipts []Receipt, err error) {
	h.host.Connect()
	err = h.waitWithNode(ctx, request.Value.Timeout, func(ctx context.Context, n *node.Node) error {
		version := sets.VersionOf(request.Set, request.Value.ID)
		outcomes, err := n.Waiter.Await(ctx, []receipt.Target{receipt.TargetOf(&version)}, h.progress.note)
		refuseIfOvertaken(n, request.Set, request.Value.ID, outcomes)
		receipts = receiptsOf(outcomes)
		return err
	})
	return receipts, err
}

// refuseIfOvertaken turns the confirmations of a release into refusals if another
// publisher's has won. An older node confirms a release when it shows any greater one.
func refuseIfOvertaken(n *node.Node, name release.Name, id release.ID, outcomes []node.Outcome) {
	set := n.Sets.Find(name)
	if set == nil {
		return
	}
	lost := set.CheckNotOvertaken(id)
	if lost == nil {
		return
	}
	for i := range outcomes {
		if outcomes[i].Err == nil {
			outcomes[i].Err = receipt.Refusal(lost.Error())
		}
	}
}

// Await waits until every mirror node serves a release, or the time is up.
func (set *Set) Await(id release.ID, timeout time.Duration) ([]Receipt, error) {
	return callSet(set, routeAwaitRelease, awaitedRelease{ID: id, Timeout: timeout})
}
