package node

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func (n *Node) newOutbound() *spool.Outbound {
	main, domains, table := n.Config.Addresses[0], n.Config.Domains, n.Config.RouteTable()
	outbound := spool.NewOutbound(n.Config.Spool.Outbound, main.Zone)
	outbound.Log = n.Log
	for _, link := range n.Config.Links {
		local := table.Local(link.Address)
		domain, home := cmp.Or(domains[link.Address], domains[local]), domains[main]
		if home == "" && local == main {
			continue // whatever the link calls our only address, that is our domain
		}
		if domain != "" && !strings.EqualFold(domain, cmp.Or(home, binkp.DefaultDomain)) {
			outbound.SetDomain(link.Address, domain)
		}
	}
	return outbound
}

func (n *Node) newMailer() *binkp.Mailer {
	settings := binkp.Config{Outbound: n.Outbound, Identity: n.Config.Identity, Version: version.Short(), Log: n.Log,
		Backlog: n.backlogOf, Author: n.authorOf,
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
		settings.Links = append(settings.Links, binkp.Link{Address: link.Address, Local: n.router.Table.Local(link.Address),
			Domain: n.Config.Domains[link.Address], Host: host, Password: link.Password, Pin: link.Pin, Inbound: link.Inbound})
	}
	return binkp.New(settings)
}

// maxRepairing is how long repairs and netmail keep a session going. Unlike the
// log, they have no end that could be noted when it begins.
const maxRepairing = 15 * time.Minute

// backlog is what a link had not had when a session began.
type backlog struct {
	*pack.Packer
	store *store.Store
	link  pkt.Address
	head  uint64
	until time.Time
}

func (n *Node) backlogOf(link pkt.Address) binkp.Backlog {
	// A store that cannot be read stalls the link's worker, which reports it.
	head, _ := n.Store.Head()
	return &backlog{n.Link(link).Packer, n.Store, link, head, time.Now().Add(maxRepairing)}
}

func (b *backlog) Due() bool {
	if b.Position() < b.head {
		return true
	}
	queued, _ := store.Read(b.store, func(tx *store.Tx) bool {
		return pack.PendingRepairs(tx, b.link) > 0 || netmail.QueueOf(tx, b.link).Len() > 0
	})
	return queued && time.Now().Before(b.until)
}

// authorOf reads the header of the first packet in a file. What is wrong with
// the file is for the tosser to say.
func (n *Node) authorOf(ctx context.Context, path string) (author pkt.Address) {
	f, err := os.Open(path)
	if err != nil {
		return author
	}
	defer f.Close()
	size, _ := f.Seek(0, io.SeekEnd)
	options := bundle.Options{Unpackers: n.Config.Spool.Unpackers, TempDir: n.Config.InState("tmp")}
	_ = bundle.Walk(ctx, f, size, options, func(_ string, _ int64, packet io.Reader) error {
		if r, err := pkt.NewReader(packet); err == nil {
			author = r.Header().From.WithoutDomain()
			return fs.SkipAll
		}
		return nil
	})
	return author
}
