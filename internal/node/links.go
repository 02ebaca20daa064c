package node

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Links is all the links of a node, in the order of the config.
type Links []*Link

// newLinks returns the links without their parts. Those need the mailer, which
// in turn calls on the links, so Node.connectLink adds them afterwards.
func newLinks(cfg *config.Config, st *store.Store, log *slog.Logger, now func() time.Time) Links {
	var links Links
	for i := range cfg.Links {
		settings := &cfg.Links[i]
		a := settings.Address
		links = append(links, &Link{
			Link:      settings,
			Inbound:   cfg.InState("received", fmt.Sprintf("%d.%d.%d.%d", a.Zone, a.Net, a.Node, a.Point)),
			transport: transportOf(cfg, settings),
			store:     st,
			now:       now,
			loop:      task.NewLoop(log.With("link", a), st),
		})
	}
	return links
}

func transportOf(cfg *config.Config, link *config.Link) neighbour.Transport {
	switch {
	case cfg.IsCarriedByHand(link):
		return neighbour.ByHand
	case cfg.HasOtherMailer(link):
		return neighbour.OtherMailer
	}
	return neighbour.OwnMailer
}

// Find returns the link with an address, or nil.
func (links Links) Find(address pkt.Address) *Link {
	for _, link := range links {
		if link.Address == address {
			return link
		}
	}
	return nil
}

// WakeAll wakes every link.
func (links Links) WakeAll() {
	for _, link := range links {
		link.Wake()
	}
}

func (links Links) handleReconcile(mail netmail.Message) error {
	return links.Find(mail.Link).handleReconcile(mail)
}

// OnDelivery records that changes from a link have been tossed.
func (links Links) OnDelivery(from pkt.Address, results []intake.Result) {
	link := links.Find(from)
	link.noteMail()
	link.lastChanges.Store(new(link.now()))
	for _, r := range results {
		if record.PhaseOf(r.Version.Name) == record.Certificates && !r.IsRejected() {
			link.hasCertificate.Store(true)
			return
		}
	}
}
