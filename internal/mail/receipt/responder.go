package receipt

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	maxPending  = 1024
	pendingLife = time.Hour
	maxIDBytes  = 64
)

// Content is what a node's users get.
type Content interface {
	// Serves reports whether they get a change, or a later one. Its error is a
	// Refusal if waiting will not help.
	Serves(Target) (bool, error)
	// Ignores reports whether the node, by its config, has no use for an area.
	Ignores(change.Area) bool
}

// Responder holds requests until the node serves what they name, or never will.
type Responder struct {
	Store   *store.Store
	Router  *netmail.Router
	Key     ed25519.PrivateKey
	Content Content

	// New requests have a lock of their own, because checking a mirror may take
	// long, and must not hold up the inbound.
	mu      sync.Mutex
	arrived []*pending

	responding sync.Mutex
	pending    []*pending
}

// pending is a request that has had no response yet.
type pending struct {
	message
	served  int // how many of Records are known to be served
	from    netmail.Message
	arrived time.Time
	replyBy pkt.Address // the link for the response, once that is decided
}

// HandleRequest takes a request, for the next call of Respond.
func (r *Responder) HandleRequest(in netmail.Message) error {
	request, err := netmail.Open[message](in)
	if err != nil {
		return err
	}
	isInvalid := func(t Target) bool { return !t.isValid() }
	if len(request.ID) > maxIDBytes || len(request.Records) > maxTargets || slices.ContainsFunc(request.Records, isInvalid) {
		return fmt.Errorf("%w: a request for a receipt", netmail.ErrMalformed)
	}
	in.Body = nil
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.arrived) >= maxPending {
		return nil // the requester will ask again
	}
	r.arrived = append(r.arrived, &pending{
		message: message{ID: request.ID, Records: request.Records, Signed: request.Signed},
		from:    in,
		arrived: r.Router.Now(),
	})
	return nil
}

// admit moves the new requests to the pending ones. A repeat replaces its original.
func (r *Responder) admit() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, next := range r.arrived {
		isOriginal := func(p *pending) bool { return p.ID == next.ID && p.from.Link == next.from.Link }
		r.pending = slices.DeleteFunc(r.pending, isOriginal)
		r.pending = append(r.pending, next)
	}
	r.arrived = nil
}

// Respond sends the responses that are due. Call it whenever a mirror or the
// store has moved on.
func (r *Responder) Respond() error {
	r.responding.Lock()
	defer r.responding.Unlock()
	r.admit()
	var left, decided []*pending
	var dropped uint64
	for i, p := range r.pending {
		switch {
		case r.decide(p):
			p.replyBy = r.Router.ReceiptRoute(p.from)
			decided = append(decided, p)
		case len(r.pending)-i > maxPending || r.Router.Now().Sub(p.arrived) > pendingLife:
			dropped++
		default:
			left = append(left, p)
		}
	}
	if len(left) == len(r.pending) {
		return nil
	}
	err := r.Store.Update(func(tx *store.Tx) error {
		tx.Stats.Add(store.Totals{Dropped: dropped})
		for _, p := range decided {
			if err := r.send(tx, p); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		r.pending = left
	}
	return err
}

func (r *Responder) send(tx *store.Tx, p *pending) error {
	response := message{ID: p.ID, Refusal: p.Refusal}
	// The response to an older node promises less, since it passes over ignored
	// areas. It is not signed, or a hop could pass it off as a full receipt.
	if p.Signed {
		response.Key = r.Key.Public().(ed25519.PublicKey)
		response.Signature = ed25519.Sign(r.Key, p.signedText(p.Refusal))
	}
	return netmail.Send(r.Router, tx, p.replyBy, p.from.From, wire.Receipt, response)
}

// decide reports whether a request can have its response. An older node would
// take a refusal for a receipt, so it is sent none.
func (r *Responder) decide(p *pending) bool {
	for ; p.served < len(p.Records); p.served++ {
		t := p.Records[p.served]
		if !p.Signed && r.Content.Ignores(t.Name.Area()) {
			continue
		}
		served, err := r.Content.Serves(t)
		if refusal, refused := errors.AsType[Refusal](err); refused && p.Signed {
			p.Refusal = fmt.Sprintf("%s: %s", t.Name, refusal)
			return true
		}
		if !served {
			return false
		}
	}
	return true
}
