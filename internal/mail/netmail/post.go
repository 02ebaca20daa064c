// Package netmail routes netmail, our own and that in transit, into a durable
// queue for each link.
package netmail

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// ErrMalformed marks control mail that its handler cannot read.
var ErrMalformed = errors.New("malformed control mail")

// Message is control mail as it arrives.
type Message struct {
	From, To pkt.Address
	Link     pkt.Address // that it came by
	Hops     int         // systems that it has left
	Body     []byte
}

// Open decodes the body of a letter.
func Open[T any](letter Message) (T, error) {
	var content T
	// Two bytes of JSON can ask for hundreds of bytes of memory.
	const maxObjects, maxValues = 20_000, 400_000
	if bytes.Count(letter.Body, []byte("{")) > maxObjects || bytes.Count(letter.Body, []byte(",")) > maxValues {
		return content, fmt.Errorf("%w: it has too many members", ErrMalformed)
	}
	if err := json.Unmarshal(letter.Body, &content); err != nil {
		return content, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return content, nil
}

// Router chooses the link for each piece of netmail and queues it there.
type Router struct {
	Table *route.Table
	// IsUp breaks the tie between links with equally good routes.
	IsUp func(link pkt.Address) bool
	Now  func() time.Time
}

// NextHop returns the link that netmail for an address leaves by.
func (p *Router) NextHop(to pkt.Address) (pkt.Address, error) {
	return p.choose(to, p.Table.NextHops(to))
}

func (p *Router) choose(to pkt.Address, hops []pkt.Address) (pkt.Address, error) {
	if len(hops) == 0 {
		return pkt.Address{}, fmt.Errorf("no route to %s: add it, or a pattern such as \"%d:*\", to the routes of a [[link]]", to, to.Zone)
	}
	return hops[max(0, slices.IndexFunc(hops, p.IsUp))], nil
}

// ReplyRoute returns the link to answer a letter by: the one that it came by,
// which is known to work, unless the routes say otherwise.
func (p *Router) ReplyRoute(letter Message) pkt.Address {
	hops := p.Table.NextHops(letter.From)
	if hop, err := p.choose(letter.From, hops); err == nil && !slices.Contains(hops, letter.Link) {
		return hop
	}
	return letter.Link
}

// Send queues control mail on a link. If the queue is full the mail is dropped
// and counted: whoever needs an answer asks again.
func Send[T any](p *Router, tx *store.Tx, link, to pkt.Address, topic wire.Topic, content T) error {
	body, err := json.Marshal(content)
	if err != nil {
		return err
	}
	queue := QueueOf(tx, link)
	if queue.full(controlMail) {
		tx.Stats.Add(store.Totals{Dropped: 1})
		return nil
	}
	from := p.Table.Local(to)
	return wire.NewComposer(from, to, p.Now()).Netmail(topic, body, func(m *pkt.Message) error {
		p.Table.Relay(m, from, to, link, p.Now(), wire.Program, version.Short())
		return queue.add(m, controlMail, p.Now())
	})
}

// Onward returns the link for a message in transit, or why there is none.
func (p *Router) Onward(m *pkt.Message, to, cameBy pkt.Address) (pkt.Address, error) {
	hops := p.Table.NextHops(to)
	others := slices.DeleteFunc(slices.Clone(hops), func(hop pkt.Address) bool { return hop == cameBy })
	switch {
	case p.Table.Looped(m):
		return pkt.Address{}, fmt.Errorf("routing loop: netmail for %s has been here before; check the routes along %v", to, m.Vias())
	case len(hops) > 0 && len(others) == 0:
		return pkt.Address{}, fmt.Errorf("routing loop: netmail for %s would go straight back to %s; check the routes on both", to, cameBy)
	}
	if payload, err := wire.Decode(m); len(others) > 1 && err == nil && (payload.Topic == wire.Ask || payload.Topic == wire.Receipt) {
		// A gate that is up may be cut off beyond, so a repeat may go another way.
		turn := int(crc32.ChecksumIEEE([]byte(wire.MsgID(m)))>>8) % len(others)
		others = append(others[turn:], others[:turn]...)
	}
	return p.choose(to, others)
}

// Forward queues a message in transit on a link, changed only in its Via lines
// and in its addressing for a gate or a fakenet.
func (p *Router) Forward(tx *store.Tx, link pkt.Address, m *pkt.Message, from, to pkt.Address) error {
	queue, whose := QueueOf(tx, link), otherMail
	if wire.IsOurs(m) {
		whose = controlMail
	}
	if whose == controlMail && queue.full(whose) {
		// Its sender asks again, whereas its file would jam the inbound.
		tx.Stats.Add(store.Totals{Dropped: 1})
		return nil
	} else if queue.full(whose) {
		return fmt.Errorf("the netmail queue for %s is full; it drains when that link takes its mail", link)
	}
	p.Table.Relay(m, from, to, link, p.Now(), wire.Program, version.Short())
	return queue.add(m, whose, p.Now())
}
