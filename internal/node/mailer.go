package node

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// newOutbound returns the outbound, in which each domain other than the node's
// own has a directory to itself.
func newOutbound(cfg *config.Config, log *slog.Logger) *spool.Outbound {
	main := cfg.Addresses[0]
	home := cfg.Domains[main]
	table := cfg.RouteTable()
	outbound := spool.NewOutbound(cfg.Spool.Outbound, main.Zone)
	outbound.Log = log
	for _, link := range cfg.Links {
		local := table.Local(link.Address)
		if home == "" && local == main {
			continue // our address names no domain, so the link's domain is ours too
		}
		domain := cmp.Or(cfg.Domains[link.Address], cfg.Domains[local])
		isHome := domain == "" || strings.EqualFold(domain, cmp.Or(home, binkp.DefaultDomain))
		if !isHome {
			outbound.SetDomain(link.Address, domain)
		}
	}
	return outbound
}

func newMailer(cfg *config.Config, outbound *spool.Outbound, links Links, log *slog.Logger) *binkp.Mailer {
	unpacking := bundle.Options{Unpackers: cfg.Spool.Unpackers, TempDir: cfg.InState("tmp")}
	settings := binkp.Config{
		Outbound: outbound,
		Identity: cfg.Identity,
		Version:  version.Short(),
		Log:      log,
		Owner:    mailerOwner{links},
		Author:   func(ctx context.Context, path string) pkt.Address { return authorOf(ctx, path, unpacking) },
	}
	for _, address := range cfg.Addresses {
		address.Domain = cfg.Domains[address]
		settings.Addresses = append(settings.Addresses, address)
	}
	table := cfg.RouteTable()
	for _, link := range links {
		host := link.Host
		if link.Hold {
			host = "" // the mailer never calls a link without a host
		}
		settings.Links = append(settings.Links, binkp.Link{
			Address:   link.Address,
			Local:     table.Local(link.Address),
			Domain:    cfg.Domains[link.Address],
			Host:      host,
			Password:  link.Password,
			Pin:       link.Pin,
			Inbound:   link.Inbound,
			PollEvery: link.PollEvery,
		})
	}
	return binkp.New(settings)
}

// mailerOwner passes what happens in the mailer's sessions on to the links.
type mailerOwner struct {
	links Links
}

func (o mailerOwner) OnReceived(link pkt.Address) { o.links.Find(link).inbound.Wake() }

func (o mailerOwner) OnSent(link pkt.Address) { o.links.Find(link).Wake() }

func (o mailerOwner) OnKeptOpen(link pkt.Address, called bool) {
	// One round of reconciliation serves both sides, so only the caller starts it.
	if called {
		o.links.Find(link).RequestRound()
	}
}

// OnChannel gives the channel to the node reports, which are all that it carries.
func (o mailerOwner) OnChannel(address pkt.Address, c *binkp.Channel) binkp.MessageHandler {
	link := o.links.Find(address)
	inbox := link.reports.OpenChannel(address, c)
	return func(message []byte) error {
		link.noteMail()
		return inbox.Receive(message)
	}
}

func (o mailerOwner) Backlog(link pkt.Address) binkp.Backlog { return newBacklog(o.links.Find(link)) }

// maxRepairTime is how long repairs and netmail can keep a session open. Unlike
// the log, they have no end that could be noted when the session begins.
const maxRepairTime = 15 * time.Minute

// backlog is what a link had yet to be sent when a session began.
type backlog struct {
	*pack.Packer
	store    *store.Store
	link     pkt.Address
	head     uint64    // of the log at that time
	deadline time.Time // for repairs and netmail
}

func newBacklog(link *Link) *backlog {
	// A store that cannot be read stalls the link's task, which reports it.
	head, _ := link.store.Head()
	return &backlog{
		Packer:   link.Packer,
		store:    link.store,
		link:     link.Address,
		head:     head,
		deadline: time.Now().Add(maxRepairTime),
	}
}

// Due reports whether the session should stay open for more to be packed.
func (b *backlog) Due() bool {
	if b.Position() < b.head {
		return true
	}
	queued, _ := store.Read(b.store, func(tx *store.Tx) bool {
		return pack.PendingRepairs(tx, b.link) > 0 || netmail.QueueOf(tx, b.link).Len() > 0
	})
	return queued && time.Now().Before(b.deadline)
}

// authorOf returns the sender of the first packet in a file, or the zero address
// if there is none. It ignores errors, which the tosser meets and reports later.
func authorOf(ctx context.Context, path string, options bundle.Options) pkt.Address {
	f, err := os.Open(path)
	if err != nil {
		return pkt.Address{}
	}
	defer f.Close()
	size, _ := f.Seek(0, io.SeekEnd)
	var author pkt.Address
	_ = bundle.Walk(ctx, f, size, options, func(_ string, _ int64, packet io.Reader) error {
		if r, err := pkt.NewReader(packet); err == nil {
			author = r.Header().From.WithoutDomain()
			return fs.SkipAll
		}
		return nil
	})
	return author
}
