package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// wait is the state of one call of Waiter.Await.
type wait struct {
	*Waiter
	targets   map[change.Area][]receipt.Target
	sent      heartbeat.Network // when the wait began
	latest    heartbeat.Network
	nodes     map[pkt.Address]*awaitedNode
	responses chan Outcome
}

// awaitedNode is what a wait knows of one node.
type awaitedNode struct {
	areas    []change.Area // all that it has to confirm
	unasked  []change.Area // those that no request or report has covered yet
	requests int           // that are open
	err      error         // the first
	// cancel ends the latest request. A wait for a release makes only one.
	cancel context.CancelFunc
}

func newWait(w *Waiter, targets []receipt.Target, sent heartbeat.Network) *wait {
	byArea := map[change.Area][]receipt.Target{}
	for _, target := range targets {
		a := target.Name.Area()
		byArea[a] = append(byArea[a], target)
	}
	return &wait{
		Waiter:    w,
		targets:   byArea,
		sent:      sent,
		latest:    sent,
		nodes:     map[pkt.Address]*awaitedNode{},
		responses: make(chan Outcome),
	}
}

func (w *wait) run(ctx context.Context, progress Progress) error {
	const refreshEvery = 250 * time.Millisecond
	ctx, cancel := context.WithCancel(ctx)
	defer w.collectRest()
	defer cancel()
	tick := time.NewTicker(refreshEvery)
	defer tick.Stop()
	lastResponse := time.Now()
	w.addMirrors()
	w.askAll(ctx)
	for {
		if len(w.pending()) == 0 {
			// This comes before the refresh, or reports that arrive in between would be missed.
			mayLearnMore := w.expectsReports() && time.Since(lastResponse) < heartbeat.Grace
			if err := w.refresh(ctx); err != nil {
				return err
			}
			if len(w.pending()) == 0 && !mayLearnMore {
				return nil
			}
		}
		progress(w.pending(), len(w.nodes))
		select {
		case <-ctx.Done():
			return nil
		case response := <-w.responses:
			w.note(response)
			lastResponse = time.Now()
		case <-tick.C:
			if err := w.refresh(ctx); err != nil {
				return err
			}
		}
	}
}

// refresh acts on the latest reports.
func (w *wait) refresh(ctx context.Context) error {
	network, err := w.network()
	if err != nil {
		return err
	}
	w.latest = network
	w.addMirrors()
	w.askAll(ctx)
	w.giveUpOnOlderNodes()
	return nil
}

// giveUpOnOlderNodes stops waiting for the nodes that cannot read the release, and for
// those that get the set only from them. They are never sent it, so no response would come.
func (w *wait) giveUpOnOlderNodes() {
	var older []pkt.Address
	for address, node := range w.nodes {
		isTooOld := func(a change.Area) bool { return w.latest.IsTooOld(address, a, w.sent) }
		if slices.ContainsFunc(node.areas, isTooOld) {
			node.giveUp(errFormatNotRead)
		}
		if errors.Is(node.err, errFormatNotRead) {
			older = append(older, address)
		}
	}
	slices.SortFunc(older, pkt.Address.Compare)
	for a := range w.targets {
		for address, hub := range w.latest.CutOffBy(older, a) {
			if node := w.nodes[address]; node != nil && node.isPending() {
				node.giveUp(errBehindOlderNode(hub))
			}
		}
	}
}

func (n *awaitedNode) isPending() bool { return n.requests > 0 || len(n.unasked) > 0 }

func (n *awaitedNode) giveUp(reason error) {
	n.err = cmp.Or(n.err, reason)
	n.unasked = nil
	if n.requests > 0 {
		n.cancel()
	}
}

func errBehindOlderNode(hub pkt.Address) error {
	return receipt.Refusal(fmt.Sprintf("it gets the set by way of %s, which has not said that it reads "+
		"tree format 2; upgrade fnsrelay on %[1]s", hub))
}

func (w *wait) addMirrors() {
	for a := range w.targets {
		for _, address := range w.Mirrors(w.latest, a) {
			node := cmp.Or(w.nodes[address], &awaitedNode{})
			w.nodes[address] = node
			if !slices.Contains(node.areas, a) {
				node.areas = append(node.areas, a)
				node.unasked = append(node.unasked, a)
			}
		}
	}
}

// askAll asks the nodes about what they have not been asked yet. One that cannot
// be asked confirms by its report.
func (w *wait) askAll(ctx context.Context) {
	for address, node := range w.nodes {
		var targets []receipt.Target
		var left []change.Area
		slices.Sort(node.unasked)
		for _, a := range node.unasked {
			if w.canAsk(address, a) {
				targets = append(targets, w.targets[a]...)
			} else if !w.latest.Serves(address, a, w.sent) {
				left = append(left, a)
			}
		}
		node.unasked = left
		if len(targets) > 0 {
			node.requests++
			request, cancel := context.WithCancel(ctx)
			node.cancel = cancel
			go func() { w.responses <- Outcome{Node: address, Err: w.ask(request, address, targets)} }()
		}
	}
}

func (w *wait) note(response Outcome) {
	node := w.nodes[response.Node]
	node.requests--
	node.err = cmp.Or(node.err, response.Err)
}

// collectRest takes the errors of the requests that have been cancelled.
func (w *wait) collectRest() {
	for _, node := range w.nodes {
		for node.requests > 0 {
			w.note(<-w.responses)
		}
	}
}

func (w *wait) pending() []pkt.Address {
	var addresses []pkt.Address
	for address, node := range w.nodes {
		if node.isPending() {
			addresses = append(addresses, address)
		}
	}
	slices.SortFunc(addresses, pkt.Address.Compare)
	return addresses
}

// outcomes leaves out the links that turn out to have no need of a set, unless
// that would leave nothing.
func (w *wait) outcomes() []Outcome {
	var all []Outcome
	for address, node := range w.nodes {
		outcome := Outcome{Node: address, Err: node.err}
		if outcome.Err == nil && len(node.unasked) > 0 {
			outcome.Err = fmt.Errorf(`no report from %s shows it; see "fnsrelay nodes"`, address)
		}
		if outcome.Err != nil && w.latest.IsAsleep(address) {
			outcome.Err = fmt.Errorf("%w; it is a publisher that is away: start it, or take this out of its mirrors", outcome.Err)
		}
		all = append(all, outcome)
	}
	slices.SortFunc(all, func(a, b Outcome) int { return a.Node.Compare(b.Node) })
	needed := slices.DeleteFunc(slices.Clone(all), w.isNeedless)
	if len(needed) == 0 {
		return all
	}
	return needed
}

func (w *wait) isNeedless(o Outcome) bool {
	mustHave := func(a change.Area) bool {
		isMirror := slices.Contains(w.latest.Mirrors(a), w.latest.MainAddress(o.Node))
		return isMirror || slices.Contains(w.config.ListedMirrors(a), o.Node)
	}
	return GoesWithoutSet(o.Err) && !slices.ContainsFunc(w.nodes[o.Node].areas, mustHave)
}
