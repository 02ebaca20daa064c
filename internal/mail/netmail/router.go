// Package netmail routes netmail, our own and that in transit, into a durable
// queue for each link. Netmail between fnsrelay nodes is called control mail,
// and its body is JSON.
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
	Link     pkt.Address // the link that it came by
	Hops     int         // how many systems it has left
	Body     []byte
}

// Open decodes the body of a message.
func Open[T any](m Message) (T, error) {
	var content T
	// Two bytes of JSON can ask for hundreds of bytes of memory.
	const (
		maxObjects = 20_000
		maxValues  = 400_000
	)
	objects := bytes.Count(m.Body, []byte("{"))
	values := bytes.Count(m.Body, []byte(","))
	if objects > maxObjects || values > maxValues {
		return content, fmt.Errorf("%w: it has too many members", ErrMalformed)
	}
	if err := json.Unmarshal(m.Body, &content); err != nil {
		return content, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return content, nil
}

// Sessions says which links the mailer is connected to.
type Sessions interface {
	IsConnected(link pkt.Address) bool
}

// Paths knows the way to other nodes from their reports. Its methods must not
// be called in a write transaction.
type Paths interface {
	// LinksTowards returns the links that lead to a node at all.
	LinksTowards(node pkt.Address) []pkt.Address
	// ShortestPath returns the link that leads to a node soonest.
	ShortestPath(node pkt.Address) (link pkt.Address, found bool)
	// CommonNeighbours returns the links that are themselves connected to a node.
	CommonNeighbours(node pkt.Address) []pkt.Address
}

// Router chooses the link for each piece of netmail and queues it there.
type Router struct {
	Table *route.Table
	// Sessions breaks the tie between links with equally good routes.
	Sessions Sessions
	// Paths, unless nil, routes receipts and the requests for them where Table fails.
	Paths Paths
	Now   func() time.Time
}

// NextHop returns the link that netmail for an address leaves by.
func (r *Router) NextHop(to pkt.Address) (pkt.Address, error) {
	return r.choose(to, r.Table.NextHops(to))
}

// ReceiptHops returns the links on which a receipt or a request for one may start.
// The usual ones come first.
func (r *Router) ReceiptHops(to pkt.Address) []pkt.Address {
	hops := r.usualHops(to)
	if slices.Contains(hops, to) && r.Sessions.IsConnected(to) {
		return hops
	}
	return r.withDetours(to, hops)
}

// withDetours adds the connected links that are connected to the destination too, since
// a node with two hubs is routed through only one, which may be down. Such a link
// delivers directly, so a detour cannot make a loop.
func (r *Router) withDetours(to pkt.Address, hops []pkt.Address) []pkt.Address {
	if r.Paths == nil {
		return hops
	}
	all := slices.Clone(hops)
	for _, link := range r.Paths.CommonNeighbours(to) {
		if r.Sessions.IsConnected(link) && !slices.Contains(all, link) {
			all = append(all, link)
		}
	}
	return all
}

func (r *Router) isAnyConnected(hops []pkt.Address) bool {
	return slices.ContainsFunc(hops, r.Sessions.IsConnected)
}

// usualHops returns the links of the routes, unless the reports show that none of
// these leads to the destination.
func (r *Router) usualHops(to pkt.Address) []pkt.Address {
	hops := r.Table.NextHops(to)
	if r.Paths == nil || slices.Contains(hops, to) {
		return hops
	}
	towards := r.Paths.LinksTowards(to)
	if slices.ContainsFunc(hops, func(hop pkt.Address) bool { return slices.Contains(towards, hop) }) {
		return hops
	}
	return r.shortestPathOr(to, hops)
}

func (r *Router) shortestPathOr(to pkt.Address, hops []pkt.Address) []pkt.Address {
	if r.Paths == nil {
		return hops
	}
	if link, found := r.Paths.ShortestPath(to); found {
		return []pkt.Address{link}
	}
	return hops
}

// choose returns the first of the hops that is connected, or else the first.
func (r *Router) choose(to pkt.Address, hops []pkt.Address) (pkt.Address, error) {
	if len(hops) == 0 {
		return pkt.Address{}, fmt.Errorf("no route to %s: add it, or a pattern such as \"%d:*\", to the routes of a [[link]]",
			to, to.Zone)
	}
	if i := slices.IndexFunc(hops, r.Sessions.IsConnected); i >= 0 {
		return hops[i], nil
	}
	return hops[0], nil
}

// ReplyRoute returns the link to respond to a message by: the one that it came by,
// which is known to work, unless the routes say otherwise.
func (r *Router) ReplyRoute(m Message) pkt.Address { return r.replyBy(m, r.Table.NextHops(m.From)) }

// ReceiptRoute is ReplyRoute for a receipt. While the routes are down, it also goes back
// the way that the request came, if the reports show that to be the best one.
func (r *Router) ReceiptRoute(request Message) pkt.Address {
	hops := r.ReceiptHops(request.From)
	if !r.isAnyConnected(hops) && r.Sessions.IsConnected(request.Link) {
		best := r.shortestPathOr(request.From, nil)
		if slices.Contains(best, request.Link) {
			return request.Link
		}
	}
	return r.replyBy(request, hops)
}

func (r *Router) replyBy(m Message, hops []pkt.Address) pkt.Address {
	hop, err := r.choose(m.From, hops)
	if err != nil || slices.Contains(hops, m.Link) {
		return m.Link
	}
	return hop
}

// Send queues control mail on a link. If the queue is full the mail is dropped
// and counted: whoever needs a response sends the request again.
func Send[T any](r *Router, tx *store.Tx, link, to pkt.Address, topic wire.Topic, content T) error {
	body, err := json.Marshal(content)
	if err != nil {
		return err
	}
	queue := QueueOf(tx, link)
	if queue.isFull(controlMail) {
		tx.Stats.Add(store.Totals{Dropped: 1})
		return nil
	}
	from := r.Table.Local(to)
	return wire.NewComposer(from, to, r.Now()).Netmail(topic, body, func(m *pkt.Message) error {
		r.Table.Relay(m, from, to, link, r.Now(), wire.Program, version.Short())
		return queue.add(m, controlMail, r.Now())
	})
}

// Onward returns the link for a message in transit, or why there is none.
func (r *Router) Onward(m *pkt.Message, to, cameBy pkt.Address) (pkt.Address, error) {
	hops := r.Table.NextHops(to)
	if isAboutReceipts(m) {
		hops = r.usualHops(to)
		// In a ring, the link that the message came from also leads to its destination.
		if slices.Equal(hops, []pkt.Address{cameBy}) {
			hops = r.shortestPathOr(to, hops)
		}
		// The last hop takes no detour, or two hubs could pass a message back and forth.
		if !slices.Contains(hops, to) && !r.isAnyConnected(hops) {
			hops = r.withDetours(to, hops)
		}
	}
	others := slices.DeleteFunc(slices.Clone(hops), func(hop pkt.Address) bool { return hop == cameBy })
	switch {
	case r.Table.Looped(m):
		return pkt.Address{}, fmt.Errorf("routing loop: netmail for %s has been here before; check the routes along %v",
			to, m.Vias())
	case len(hops) > 0 && len(others) == 0:
		return pkt.Address{}, fmt.Errorf("routing loop: netmail for %s would go straight back to %s; check the routes on both",
			to, cameBy)
	}
	if len(others) > 1 && isAboutReceipts(m) {
		// A gate that is up may have lost its own uplink. Each repeat of a request
		// has a new MSGID, so rotating by that lets it try another route.
		hash := crc32.ChecksumIEEE([]byte(wire.MsgID(m)))
		turn := int(hash>>8) % len(others)
		others = append(others[turn:], others[:turn]...)
	}
	return r.choose(to, others)
}

func isAboutReceipts(m *pkt.Message) bool {
	payload, err := wire.Decode(m)
	if err != nil {
		return false
	}
	return payload.Topic == wire.Request || payload.Topic == wire.Receipt
}

// Forward queues a message in transit on a link, changed only in its Via lines
// and in its addressing for a gate or a fakenet.
func (r *Router) Forward(tx *store.Tx, link pkt.Address, m *pkt.Message, from, to pkt.Address) error {
	queue := QueueOf(tx, link)
	kind := otherMail
	if wire.IsOurs(m) {
		kind = controlMail
	}
	if queue.isFull(kind) {
		if kind == otherMail {
			return fmt.Errorf("the netmail queue for %s is full; it drains when that link takes its mail", link)
		}
		// Control mail is dropped, because its sender repeats it, whereas an error
		// would keep its whole file in the inbound.
		tx.Stats.Add(store.Totals{Dropped: 1})
		return nil
	}
	r.Table.Relay(m, from, to, link, r.Now(), wire.Program, version.Short())
	return queue.add(m, kind, r.Now())
}
