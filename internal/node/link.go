package node

import (
	"fmt"
	"hash/crc32"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Link is the parts that work one neighbour.
type Link struct {
	*config.Link
	Packer     *pack.Packer
	Reconciler *reconcile.Reconciler
	// Inbound is where our mailer leaves what the link sends. Nobody else's
	// mail gets there, which is how a packet's sender is proved.
	Inbound string

	inbound *inbound
	worker  *worker
	tossed  atomic.Pointer[time.Time] // when its mail was last taken in
	keyed   atomic.Bool               // its mail has brought a certificate
	takers  atomic.Pointer[setTakers]
}

func (n *Node) addLink(settings *config.Link) error {
	a := settings.Address
	link := &Link{Link: settings, worker: newWorker(n.Log.With("link", a)),
		Inbound: n.Config.InState("received", fmt.Sprintf("%d.%d.%d.%d", a.Zone, a.Net, a.Node, a.Point))}
	packer, err := pack.New(n.packSettings(link), n.router.Table, n.Store, n.Outbound, n.now)
	if err != nil {
		return err
	}
	link.Packer = packer
	link.inbound = n.addInbound(link.Inbound, toss.File{Link: a})
	link.inbound.Whole, link.inbound.Urgent = true, wire.IsUrgent
	link.Reconciler = &reconcile.Reconciler{Link: a, Peers: settings.Peers, Every: settings.ReconcileEvery, Accepts: n.carried(settings.Accepts),
		Trust: func(tx *store.Tx) string { return n.trustToward(tx, link) },
		Standing: func(tx *store.Tx) reconcile.Advertisement {
			standing := n.standingToward(tx, link)
			standing.Takes = append(n.Config.SetsTakenFrom(settings), change.TimedTags)
			return standing
		},
		Store: n.Store, Sets: n.Sets, Packer: packer, Post: n.router, Log: n.Log, Now: n.now}
	n.Links = append(n.Links, link)
	return n.recallTakers(link)
}

// Link returns the link with that address, or nil.
func (n *Node) Link(address pkt.Address) *Link {
	for _, link := range n.Links {
		if link.Address == address {
			return link
		}
	}
	return nil
}

func (n *Node) handleReconcile(letter netmail.Message) error {
	link := n.Link(letter.Link)
	if err := link.Reconciler.Handle(letter); err != nil {
		return err
	}
	defer link.worker.wake()
	return n.updateTakers(link)
}

// trustToward changes with the keys and with the areas accepted, either of
// which makes refused repairs worth another try.
func (n *Node) trustToward(tx *store.Tx, link *Link) string {
	return fmt.Sprintf("%s%08x", n.Intake.Trust(tx), crc32.ChecksumIEEE(fmt.Append(nil, link.AcceptAreas, n.Sets.Rules)))
}
