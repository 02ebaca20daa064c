package heartbeat

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// fullMessage is how many bytes of reports end a message.
const fullMessage = 1 << 20

// Audience says where reports are sent.
type Audience interface {
	// Recipients returns the nodes that take reports over a mailer.
	Recipients() []Recipient
}

// A Recipient is a node that reports are passed on to.
type Recipient struct {
	Link pkt.Address
	Peer pkt.Address
	// Heard is when it last reconciled, which shows that it is alive as a report does.
	Heard time.Time
	// Ready reports whether the link takes its mail, so that reports do not pile
	// up for one that is down. It is called only when there is something to
	// send, and may be nil.
	Ready func() bool
}

// isBehindHub reports whether another program's tosser lies on the way.
func (to Recipient) isBehindHub() bool { return to.Peer != to.Link }

// delivery is the reports that a recipient has not had, oldest first.
type delivery struct {
	to      Recipient
	outbox  *outbox // nil if they go as netmail
	entries []*entry

	viaHub bool // another program's hub carries them, and nobody does by hand

	sent   uint64    // the Sequence up to which it has had reports
	sentAt time.Time // when it was last sent any
}

func (d *delivery) isReady() bool {
	if d.outbox != nil {
		return d.outbox.IsIdle()
	}
	return d.to.Ready == nil || d.to.Ready()
}

// send passes on the reports that are due to each recipient.
func (r *Reporter) send(to []Recipient, why occasion) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	var byNetmail []*delivery
	for _, recipient := range to {
		d := r.deliveryTo(recipient, why)
		if len(d.entries) == 0 || !r.isTimeFor(d, why, len(to)) || !d.isReady() {
			continue
		}
		if d.outbox == nil {
			byNetmail = append(byNetmail, d)
			continue
		}
		d.outbox.send(d.entries)
		r.noteSent(d)
	}
	return r.sendNetmail(byNetmail)
}

func (r *Reporter) deliveryTo(to Recipient, why occasion) *delivery {
	d := &delivery{to: to, sent: r.state.Sent[to.Peer], sentAt: r.state.SentAt[to.Peer]}
	if o := r.outboxFor(to); o != nil && why == routine {
		d.outbox = o
		d.sent = o.sent
		d.sentAt = o.sentAt
	}
	d.entries = r.unsent(to.Peer, d.sent)
	d.viaHub = to.isBehindHub() && !r.ownReport().isByHand(to.Link)
	return d
}

// ownReport returns this node's latest report, or an empty one before the first.
func (r *Reporter) ownReport() *Report {
	if m := r.members[r.settings.Addresses[0]]; m.hasReported() {
		return m.Latest.report
	}
	return &Report{}
}

// unsent returns the reports after a Sequence that a peer needs, oldest first.
func (r *Reporter) unsent(peer pkt.Address, sent uint64) []*entry {
	if sent == r.state.Sequence {
		return nil
	}
	var entries []*entry
	for _, m := range r.members {
		for _, e := range [...]*entry{m.Latest, m.Rival} {
			if e != nil && e.Sequence > sent && e.From != peer && !e.report.hasAddress(peer) {
				entries = append(entries, e)
			}
		}
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return entries
}

func (r *Reporter) noteSent(d *delivery) {
	if d.outbox != nil {
		d.outbox.sent = r.state.Sequence
		d.outbox.sentAt = r.now()
	}
	r.state.Sent[d.to.Peer] = r.state.Sequence
	r.state.SentAt[d.to.Peer] = r.now()
	r.dirty[r.settings.Addresses[0]] = true // so that the next flush saves the state
}

// sendNetmail queues all the deliveries in one commit.
func (r *Reporter) sendNetmail(deliveries []*delivery) error {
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
		r.noteSent(d)
	}
	return nil
}

// queue puts a delivery in the link's netmail queue.
func (r *Reporter) queue(tx *store.Tx, d *delivery) error {
	for batch := range batches(d.entries) {
		var content message
		for _, e := range batch {
			content.add(e.Sealed, e.ViaHub || d.viaHub)
		}
		if err := netmail.Send(r.self.Router, tx, d.to.Link, d.to.Peer, wire.Receipt, content); err != nil {
			return err
		}
	}
	return nil
}

// batches splits reports into those of each message.
func batches(entries []*entry) iter.Seq[[]*entry] {
	return func(yield func([]*entry) bool) {
		for rest := entries; len(rest) > 0; {
			count := 0
			for size := 0; count < len(rest) && size < fullMessage; count++ {
				size += len(rest[count].Sealed)
			}
			if !yield(rest[:count]) {
				return
			}
			rest = rest[count:]
		}
	}
}
