package node

import (
	"context"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Waiter waits for the nodes that mirror some changes to serve them.
type Waiter struct {
	config   *config.Config
	links    Links
	receipts *receipt.Requester
	releases *ReleaseWaiter
	reports  *heartbeat.Reporter
	daemon   *daemonState
}

// Outcome is the result of waiting for one node. Err is nil if it has confirmed.
type Outcome struct {
	Node pkt.Address
	Err  error
}

// Progress is told which nodes have yet to respond, out of how many.
type Progress func(pending []pkt.Address, total int)

// Await returns once every node that is known to mirror the targets has
// responded, or ctx ends. Nodes that become known meanwhile count too. The
// targets are records, or else one release. The outcomes are in order of address.
func (w *Waiter) Await(ctx context.Context, targets []receipt.Target, progress Progress) ([]Outcome, error) {
	if len(targets) == 0 {
		return nil, nil
	}
	sent, err := w.network()
	if err != nil {
		return nil, err
	}
	wait := newWait(w, targets, sent)
	if err := wait.run(ctx, progress); err != nil {
		return nil, err
	}
	w.leaveReport(ctx)
	return wait.outcomes(), nil
}

func (w *Waiter) network() (heartbeat.Network, error) {
	evidence, err := w.reports.Evidence()
	if err != nil {
		return heartbeat.Network{}, err
	}
	return heartbeat.NewNetwork(evidence), nil
}

// Mirrors returns the nodes that a wait for an area would include, by the reports given.
func (w *Waiter) Mirrors(network heartbeat.Network, a change.Area) []pkt.Address {
	nodes := slices.Clone(w.config.MirrorsOf(a))
	// A link is asked about a set in any case, since it may have added the set since its report.
	if _, isSet := a.Set(); !isSet {
		nodes = slices.DeleteFunc(nodes, func(node pkt.Address) bool { return network.IsExempt(node, a) })
	}
	for _, reported := range network.Mirrors(a) {
		isSame := func(node pkt.Address) bool { return network.MainAddress(node) == reported }
		if !slices.ContainsFunc(nodes, isSame) {
			nodes = append(nodes, reported)
		}
	}
	return w.withoutIdleSleepers(nodes, network, a)
}

// withoutIdleSleepers leaves out the sleeping publishers that would only store an
// area, unless that leaves nobody. One that mirrors it is still waited for, since
// its users do not have the change until it wakes.
func (w *Waiter) withoutIdleSleepers(nodes []pkt.Address, network heartbeat.Network, a change.Area) []pkt.Address {
	isIdleSleeper := func(node pkt.Address) bool {
		isListed := slices.Contains(w.config.ListedMirrors(a), node)
		return !isListed && network.IsAsleep(node) && network.OnlyStores(node, a)
	}
	needed := slices.DeleteFunc(slices.Clone(nodes), isIdleSleeper)
	if len(needed) == 0 {
		return nodes
	}
	return needed
}

// canAsk reports whether a request will find its way to a node and back. An
// older hub, or another program's, would keep one for which it has no route.
func (w *Waiter) canAsk(node pkt.Address, a change.Area) bool {
	hasRoute := len(w.config.RouteTable().NextHops(node)) > 0
	if w.config.Link(node) != nil || (hasRoute && slices.Contains(w.config.MirrorsOf(a), node)) {
		return true
	}
	return w.reports.IsRoutable(node)
}

// ask returns once a node has confirmed some changes.
func (w *Waiter) ask(ctx context.Context, node pkt.Address, targets []receipt.Target) error {
	if set, isSet := targets[0].Name.Area().Set(); isSet {
		return w.releases.Await(ctx, node, set, sets.IDOf(store.Rank(targets[0].Rank)))
	}
	return w.receipts.Await(ctx, node, targets)
}

// expectsReports reports whether a connected link has yet to pass on any
// reports, which may tell of more mirrors.
func (w *Waiter) expectsReports() bool {
	return slices.ContainsFunc(w.links, func(link *Link) bool {
		n := link.neighbourInMemory()
		return n.Connected && n.GreetedAsCurrent && n.LastMail.IsZero()
	})
}

// leaveReport sends a command's last report before it exits, since the other
// nodes will be compared with that one until it runs again. If it cannot be
// sent in a moment, it stays in the spool.
func (w *Waiter) leaveReport(ctx context.Context) {
	const (
		pause = 10 * time.Millisecond
		limit = 3 * time.Second
	)
	if w.daemon.isRunning() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for _, link := range w.links {
		if link.IsConnected() && link.piggyback(w.reports) == nil {
			link.Wake()
			link.wakeMailer()
		}
	}
	for slices.ContainsFunc(w.links, (*Link).isSending) && ctx.Err() == nil {
		time.Sleep(pause)
	}
}

// isSending reports whether the link is connected and has mail to take, packed or not.
func (l *Link) isSending() bool { return l.IsConnected() && l.hasOutgoingMail() }

func (l *Link) hasOutgoingMail() bool {
	// Netmail moves from the queue to the spool, so the queue is looked at first.
	queued, err := store.Read(l.store, func(tx *store.Tx) int { return netmail.QueueOf(tx, l.Address).Len() })
	if err != nil {
		return false
	}
	spooled, err := l.Packer.Spooled()
	return err == nil && queued+len(spooled) > 0
}
