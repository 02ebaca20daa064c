package node

import (
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// mayHaveOtherFeed reports whether the link may get releases by another path too, and
// keeps a session open in which to say so. That is never so in a network without rings,
// which thus spends no round trips on offers.
func (l *Link) mayHaveOtherFeed() bool {
	if !l.capabilities.Load().ChoosesFeed || !l.mailer.Status(l.Address).KeptOpen {
		return false
	}
	isOnlyPath := len(l.reports.LinksTowards(l.Address)) == 1
	return !isOnlyPath
}

// openRoundsForOffers keeps offers back while a session that is usually open is down.
// The link may well get the release by its other path, and the wait for an answer would
// only end with a window of objects that it no longer needs.
func (l *Link) openRoundsForOffers() error {
	if session := l.mailer.Status(l.Address); session.KeptOpen && !session.Connected {
		return nil
	}
	return l.Reconciler.OpenRoundsForOffers()
}

// feedWatch tells the sets which links are down and which are sending, so that they can
// tell a feed that has failed from one that is slow.
type feedWatch struct {
	sets     *sets.Registry
	links    Links
	received map[pkt.Address]uint64 // bytes from each link, at the last check
}

func newFeedWatch(registry *sets.Registry, links Links) *feedWatch {
	return &feedWatch{sets: registry, links: links, received: map[pkt.Address]uint64{}}
}

// check is called once a second.
func (w *feedWatch) check() {
	for _, set := range w.sets.All() {
		address, hasFeed := set.History.Feed()
		if link := w.links.Find(address); hasFeed && link != nil && link.transport == neighbour.OwnMailer {
			set.History.NoteTraffic(address, w.trafficFrom(link))
		}
	}
	for _, link := range w.links {
		w.received[link.Address] = link.mailer.Status(link.Address).BytesReceived
	}
}

func (w *feedWatch) trafficFrom(link *Link) sets.Traffic {
	const chatter = 2 << 10 // Keep-alives and reports stay below this.
	session := link.mailer.Status(link.Address)
	untossed, _ := toss.MailIn(link.Inbound) // The directory need not exist yet.
	switch {
	case len(untossed) > 0:
		return sets.Receiving
	case !session.Connected:
		return sets.Disconnected
	case session.BytesReceived > w.received[link.Address]+chatter:
		return sets.Receiving
	}
	return sets.Idle
}
