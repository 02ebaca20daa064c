package heartbeat

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Audience says where reports are sent.
type Audience interface {
	// Recipients returns the nodes that take reports over a mailer.
	Recipients() []Recipient
}

// A Recipient is a node that reports are passed on to.
type Recipient struct {
	Link pkt.Address
	Peer pkt.Address
	// Ready reports whether the link takes its mail, so that reports do not pile
	// up for one that is down. It is called only when there is something to
	// send, and may be nil.
	Ready func() bool
}

// delivery is the reports that are due to one recipient, oldest first.
type delivery struct {
	to      Recipient
	entries []*entry
}

// send queues the reports that are due to each recipient.
func (r *Reporter) send(to []Recipient, why occasion) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := r.now()
	var deliveries []delivery
	for _, recipient := range to {
		entries := r.unsent(recipient.Peer)
		if len(entries) == 0 {
			continue
		}
		sinceLast := now.Sub(r.sentAt[recipient.Peer]).Abs()
		if why == routine && sinceLast < r.pause(recipient.Peer, entries, len(to)) {
			continue
		}
		if recipient.Ready == nil || recipient.Ready() {
			deliveries = append(deliveries, delivery{to: recipient, entries: entries})
		}
	}
	if len(deliveries) == 0 {
		return nil
	}
	err := r.store.Update(func(tx *store.Tx) error {
		for _, d := range deliveries {
			if err := r.queue(tx, d); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, d := range deliveries {
		r.state.Sent[d.to.Peer] = r.state.Sequence
		r.sentAt[d.to.Peer] = now
	}
	r.dirty[r.settings.Addresses[0]] = true // so that the next flush saves Sent
	return nil
}

// queue puts a delivery in the link's netmail queue, in messages of bounded size.
func (r *Reporter) queue(tx *store.Tx, d delivery) error {
	const fullMessage = 4 << 20
	for entries := d.entries; len(entries) > 0; {
		var content message
		for size := 0; len(entries) > 0 && size < fullMessage; entries = entries[1:] {
			content.Reports = append(content.Reports, entries[0].Sealed)
			size += len(entries[0].Sealed)
		}
		if err := netmail.Send(r.self.Router, tx, d.to.Link, d.to.Peer, wire.Receipt, content); err != nil {
			return err
		}
	}
	return nil
}

// unsent returns the reports that a peer has not had, oldest first.
func (r *Reporter) unsent(peer pkt.Address) []*entry {
	sent := r.state.Sent[peer]
	if sent == r.state.Sequence {
		return nil
	}
	var entries []*entry
	for _, m := range r.members {
		for _, e := range m.entries() {
			if e.Sequence > sent && e.From != peer && !e.report.hasAddress(peer) {
				entries = append(entries, e)
			}
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return entries
}

// pause returns how long after the last message to a peer some reports may
// wait. News goes at once or nearly, and heartbeats within a quarter of their
// interval.
func (r *Reporter) pause(peer pkt.Address, entries []*entry, recipients int) time.Duration {
	newsCanWait := recipients > wire.FewLinks && r.canWaitForNews(peer)
	pause := r.self.Every / 4
	for _, e := range entries {
		pause = min(pause, e.report.Every/4)
		if e.News > r.state.Sent[peer] && !newsCanWait {
			pause = 0
		}
	}
	return max(pause, r.batchingPause(recipients))
}

// batchingPause lets a hub gather news, since each message costs it a file for
// every link. A report must still arrive well within Grace.
func (r *Reporter) batchingPause(recipients int) time.Duration {
	const perLink = 100 * time.Millisecond
	extraLinks := max(0, recipients-wire.FewLinks)
	return min(time.Duration(extraLinks)*perLink, Grace/2, r.self.Every/4)
}

// canWaitForNews is true of a leaf that has a problem. It is behind whatever it
// hears, and no other node hears anything through it.
func (r *Reporter) canWaitForNews(peer pkt.Address) bool {
	m := r.members[peer]
	if !m.hasReported() {
		return false
	}
	report := m.Latest.report
	return report.hasProblems() && !report.isPublisher() && report.isLeaf()
}
