package control

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Receipt is one mirror node's response to a wait.
type Receipt struct {
	Node      pkt.Address `json:"node"`
	Confirmed bool        `json:"confirmed"`
	Refused   bool        `json:"refused,omitempty"` // it has said that it will not serve them
	Error     string      `json:"error,omitempty"`
}

// askMirrors calls ask for all mirrors at once, and returns the errors in their order.
func askMirrors(mirrors []pkt.Address, ask func(pkt.Address) error) []error {
	errs := make([]error, len(mirrors))
	var requests sync.WaitGroup
	for i, mirror := range mirrors {
		requests.Go(func() { errs[i] = ask(mirror) })
	}
	requests.Wait()
	return errs
}

func receiptOf(mirror pkt.Address, err error) Receipt {
	if err == nil {
		return Receipt{Node: mirror, Confirmed: true}
	}
	_, refused := errors.AsType[receipt.Refusal](err)
	return Receipt{Node: mirror, Refused: refused, Error: err.Error()}
}

// awaitedChanges collects what a session has published or withdrawn with Await set.
type awaitedChanges struct {
	mu      sync.Mutex
	targets []receipt.Target
}

func (a *awaitedChanges) add(v *store.Version) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.targets = append(a.targets, receipt.TargetOf(v))
}

// byMirror returns the changes that each mirror node has to confirm.
func (a *awaitedChanges) byMirror(n *node.Node) (map[pkt.Address][]receipt.Target, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	err := n.Store.View(func(tx *store.Tx) error {
		for i := range a.targets {
			a.targets[i].NoteRestoration(tx)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	targets := map[pkt.Address][]receipt.Target{}
	mirrorsOf := map[change.Area][]pkt.Address{}
	for _, target := range a.targets {
		area := target.Name.Area()
		mirrors, known := mirrorsOf[area]
		if !known {
			isExempt := func(mirror pkt.Address) bool { return n.Heartbeats.IsExempt(mirror, area) }
			mirrors = slices.DeleteFunc(slices.Clone(n.Config.MirrorsOf(area)), isExempt)
			mirrorsOf[area] = mirrors
		}
		for _, mirror := range mirrors {
			targets[mirror] = append(targets[mirror], target)
		}
	}
	return targets, nil
}

type awaitRequest struct {
	Timeout time.Duration
}

func (s *session) awaitRecords(ctx context.Context, request awaitRequest) (receipts []Receipt, err error) {
	s.host.Connect()
	err = s.waitWithNode(ctx, request.Timeout, func(ctx context.Context, n *node.Node) error {
		targets, err := s.awaited.byMirror(n)
		if err != nil {
			return err
		}
		mirrors := slices.SortedFunc(maps.Keys(targets), pkt.Address.Compare)
		errs := askMirrors(mirrors, func(mirror pkt.Address) error {
			return n.Receipts.Await(ctx, mirror, targets[mirror])
		})
		receipts = nil
		for i, err := range errs {
			receipts = append(receipts, receiptOf(mirrors[i], err))
		}
		return nil
	})
	return receipts, err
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

// awaitRelease leaves out a link that does not carry the set, unless the set's
// config names its mirrors or no link carries it.
func (s *session) awaitRelease(ctx context.Context, request setRequest[awaitedRelease]) (receipts []Receipt, err error) {
	s.host.Connect()
	err = s.waitWithNode(ctx, request.Value.Timeout, func(ctx context.Context, n *node.Node) error {
		mirrors := slices.Clone(n.Config.MirrorsOf(change.SetArea(request.Set)))
		slices.SortFunc(mirrors, pkt.Address.Compare)
		errs := askMirrors(mirrors, func(mirror pkt.Address) error {
			return n.ReleaseWaiter.Await(ctx, mirror, request.Set, request.Value.ID)
		})
		refuseIfOvertaken(n, request.Set, request.Value.ID, errs)
		carriesSet := func(err error) bool { return !node.GoesWithoutSet(err) }
		set := n.Config.Set(request.Set)
		onlyCarriers := set != nil && len(set.Mirrors) == 0 && slices.ContainsFunc(errs, carriesSet)
		receipts = nil
		for i, err := range errs {
			if carriesSet(err) || !onlyCarriers {
				receipts = append(receipts, receiptOf(mirrors[i], err))
			}
		}
		return nil
	})
	return receipts, err
}

// refuseIfOvertaken turns the confirmations of a release into refusals if another
// publisher's has won. An older node confirms a release when it shows any greater one.
func refuseIfOvertaken(n *node.Node, name release.Name, id release.ID, errs []error) {
	set := n.Sets.Find(name)
	if set == nil {
		return
	}
	lost := set.CheckNotOvertaken(id)
	if lost == nil {
		return
	}
	for i := range errs {
		if errs[i] == nil {
			errs[i] = receipt.Refusal(lost.Error())
		}
	}
}

// Await waits until every mirror node serves a release, or the time is up.
func (set *Set) Await(id release.ID, timeout time.Duration) ([]Receipt, error) {
	return callSet(set, routeAwaitRelease, awaitedRelease{ID: id, Timeout: timeout})
}
