package receipt

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Keys knows the keys of other nodes.
type Keys interface {
	// CheckKey says whether a node's key is known, and whether it is this one.
	CheckKey(node pkt.Address, key ed25519.PublicKey) (known, matches bool)
	// Reports says whether a node reports, and so signs its receipts too.
	Reports(node pkt.Address) bool
}

// Requester sends requests for receipts, and collects the responses.
type Requester struct {
	Store  *store.Store
	Router *netmail.Router
	Keys   Keys

	open sync.Map // ID → *request
}

// request is a message that awaits its response.
type request struct {
	message
	node       pkt.Address
	responses  chan<- response
	unverified *atomic.Bool // set if a response came that was not the node's own
}

type response struct {
	to      *request
	refusal string
}

// retries is the wait before a request is sent again.
var retries = backoff.Policy{Min: 2 * time.Second, Max: 10 * time.Minute}

// Await returns once the node has confirmed every change, or with an error if
// it refuses one, ctx ends first or there is no route to it.
func (r *Requester) Await(ctx context.Context, node pkt.Address, targets []Target) error {
	const maxRefusalBytes = 400
	unanswered := map[*request]bool{}
	responses := make(chan response, len(targets)/maxTargets+1)
	var unverified atomic.Bool
	for chunk := range slices.Chunk(targets, maxTargets) {
		q := &request{
			message:    message{ID: rand.Text(), Records: chunk, Signed: true},
			node:       node,
			responses:  responses,
			unverified: &unverified,
		}
		unanswered[q] = true
		r.open.Store(q.ID, q)
		defer r.open.Delete(q.ID)
	}
	attempts := 0
	nextAttempt := time.After(0)
	for len(unanswered) > 0 {
		select {
		case got := <-responses:
			if got.refusal != "" {
				return Refusal(printable.Clip(got.refusal, maxRefusalBytes))
			}
			delete(unanswered, got.to)
		case <-nextAttempt:
			if err := r.send(node, unanswered); err != nil {
				return err
			}
			attempts++
			nextAttempt = time.After(retries.Delay(attempts))
		case <-ctx.Done():
			if unverified.Load() {
				return fmt.Errorf("no receipt from %s but one that its key has not signed; see \"fnsrelay nodes\"", node)
			}
			return fmt.Errorf("no receipt from %s", node)
		}
	}
	return nil
}

// send tries every route, since a gate that is up may be cut off from what lies beyond it.
func (r *Requester) send(node pkt.Address, requests map[*request]bool) error {
	hops := r.Router.ReceiptHops(node)
	if len(hops) == 0 {
		_, noRoute := r.Router.NextHop(node)
		return noRoute
	}
	return r.Store.Update(func(tx *store.Tx) error {
		for _, link := range hops {
			for q := range requests {
				if err := netmail.Send(r.Router, tx, link, node, wire.Request, q.message); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// HandleReceipt takes a response.
func (r *Requester) HandleReceipt(in netmail.Message) error {
	got, err := netmail.Open[message](in)
	found, ok := r.open.Load(got.ID)
	if !ok {
		return err
	}
	q := found.(*request)
	if !r.isFrom(q, &got, in.Link) {
		q.unverified.Store(true)
	} else if r.open.CompareAndDelete(got.ID, q) {
		q.responses <- response{to: q, refusal: got.Refusal}
	}
	return nil
}

// isFrom reports whether a response is the node's own. An older node signs
// nothing; the random ID then shows that it, or a hop on the way, saw the request.
func (r *Requester) isFrom(q *request, got *message, link pkt.Address) bool {
	if len(got.Key) != ed25519.PublicKeySize {
		return link == q.node || !r.Keys.Reports(q.node)
	}
	known, matches := r.Keys.CheckKey(q.node, got.Key)
	// A link's login proves that it is the node, whatever became of its key.
	isTrusted := matches || !known || link == q.node
	return isTrusted && ed25519.Verify(got.Key, q.signedText(got.Refusal), got.Signature)
}
