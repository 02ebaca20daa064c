package heartbeat

import (
	"bytes"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Channel carries messages to a neighbour for as long as a session lasts, in
// order and without touching a disk.
type Channel interface {
	IsOpen() bool
	// IsIdle reports whether all earlier messages have left.
	IsIdle() bool
	Send(message []byte)
}

// outbox is the sending end of a Channel. A new one starts from nothing, which
// makes up for whatever the last session lost.
type outbox struct {
	Channel
	history history
	sent    uint64 // the Sequence up to which it has been sent reports
	sentAt  time.Time
}

// send ignores a report that the other end would refuse, and end the session for.
func (o *outbox) send(entries []*entry) {
	for batch := range batches(entries) {
		var message []byte
		for _, e := range batch {
			if len(e.Sealed) <= maxReportSize {
				message = append(message, e.flags())
				message = o.history.appendReport(message, e)
			}
		}
		o.Send(message)
	}
}

// flagViaHub is set in the byte before a report that has ViaHub.
const flagViaHub = 1

func (e *entry) flags() byte {
	if e.ViaHub {
		return flagViaHub
	}
	return 0
}

// Inbox is the receiving end of a Channel. It is not safe for concurrent use.
type Inbox struct {
	registry *Registry
	link     pkt.Address
	history  history
}

// OpenChannel has a link's reports go by a channel in place of netmail, until
// that closes.
func (r *Registry) OpenChannel(link pkt.Address, c Channel) *Inbox {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outboxes[link] = &outbox{Channel: c}
	r.wakeSender()
	return &Inbox{registry: r, link: link}
}

// outboxFor returns nil for a recipient that has to be sent netmail.
func (r *Registry) outboxFor(to Recipient) *outbox {
	o := r.outboxes[to.Link]
	if o != nil && !o.IsOpen() {
		delete(r.outboxes, to.Link)
		return nil
	}
	if to.isBehindHub() {
		return nil
	}
	return o
}

// Receive takes the reports in a message. After an error, no later message of
// the channel can be read.
func (in *Inbox) Receive(message []byte) error {
	content, err := in.decode(bytes.NewReader(message))
	if err != nil {
		return err
	}
	// What cannot be saved now is saved later, and the Reporter logs the failure.
	_ = in.registry.take(content, in.link, in.link)
	return nil
}

func (in *Inbox) decode(from *bytes.Reader) (message, error) {
	var content message
	for size := 0; from.Len() > 0; {
		if size >= fullMessage {
			return message{}, fmt.Errorf("%w: too many came at once", errBadDelta)
		}
		flags, _ := from.ReadByte() // there is one
		sealed, err := in.history.readReport(from)
		if err != nil {
			return message{}, err
		}
		content.add(sealed, flags&flagViaHub != 0)
		size += len(sealed)
	}
	return content, nil
}
