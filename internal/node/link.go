package node

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/binkp"
	"github.com/fnsrelay/fnsrelay/internal/config"
	"github.com/fnsrelay/fnsrelay/internal/netmail"
	"github.com/fnsrelay/fnsrelay/internal/pack"
	"github.com/fnsrelay/fnsrelay/internal/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/toss"
	"github.com/fnsrelay/fnsrelay/internal/version"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Link is the parts that work one neighbour.
type Link struct {
	*config.Link
	Packer     *pack.Packer
	Reconciler *reconcile.Reconciler // nil if the link has no Peer
	// Inbound is where our mailer leaves what the link sends. Nobody else's
	// mail gets there, which is how a packet's sender is proved.
	Inbound string

	inbound *inbound
	worker  *worker
}

func (n *Node) addLink(settings *config.Link) error {
	packer, err := pack.New(n.Config, settings, n.post.Table, n.Store, n.Outbound, n.now)
	if err != nil {
		return err
	}
	a := settings.Address
	link := &Link{Link: settings, Packer: packer, worker: newWorker(n.Log.With("link", a)),
		Inbound: n.Config.InState("received", fmt.Sprintf("%d.%d.%d.%d", a.Zone, a.Net, a.Node, a.Point))}
	link.inbound = n.addInbound(link.Inbound, toss.File{Link: a})
	link.inbound.Whole = true
	if !settings.Peer.IsZero() {
		link.Reconciler = &reconcile.Reconciler{Config: n.Config, Link: settings, Store: n.Store, Intake: n.Intake,
			Packer: packer, Post: n.post, Log: n.Log, Now: n.now}
	}
	n.Links = append(n.Links, link)
	return nil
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

func (n *Node) handleReconcile(letter netmail.Letter) error {
	if link := n.Link(letter.Link); link.Peer == letter.From {
		return link.Reconciler.Handle(letter)
	}
	n.Log.Warn("ignored a request to reconcile; to allow it, name the sender in reconcile_with", "from", letter.From, "link", letter.Link)
	return nil
}

func (n *Node) newMailer() *binkp.Mailer {
	settings := binkp.Config{Outbound: n.Outbound, Identity: n.Config.Identity, Version: version.Short(), Log: n.Log,
		OnReceived: func(link pkt.Address) { n.Link(link).inbound.Wake() },
		OnSent:     func(link pkt.Address) { n.Link(link).worker.wake() },
		OnKeptOpen: func(address pkt.Address, called bool) {
			// One round serves both sides.
			if link := n.Link(address); called && link.Reconciler != nil {
				link.Reconciler.Schedule(0)
				link.worker.wake()
			}
		}}
	for _, address := range n.Config.Addresses {
		address.Domain = n.Config.Domains[address]
		settings.Addresses = append(settings.Addresses, address)
	}
	for _, link := range n.Links {
		host := link.Host
		if link.Hold {
			host = ""
		}
		settings.Links = append(settings.Links, binkp.Link{Address: link.Address, Local: n.post.Table.Local(link.Address),
			Domain: n.Config.Domains[link.Address], Host: host, Password: link.Password, Pin: link.Pin, Inbound: link.Inbound})
	}
	return binkp.New(settings)
}
