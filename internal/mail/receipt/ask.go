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

// Requester puts questions and collects their answers.
type Requester struct {
	Store *store.Store
	Post  *netmail.Router
	Keys  Keys

	open sync.Map // ID → *question
}

type question struct {
	letter
	node     pkt.Address
	answered chan<- answer
	doubted  *atomic.Bool // an answer came that was not the node's
}

type answer struct {
	*question
	refusal string
}

// Await returns once the node has confirmed every change, or with an error if
// it refuses one, ctx ends first or there is no route to it.
func (a *Requester) Await(ctx context.Context, node pkt.Address, records []Target) error {
	unanswered := map[*question]bool{}
	answered, doubted := make(chan answer, len(records)/namesPerAsk+1), new(atomic.Bool)
	for chunk := range slices.Chunk(records, namesPerAsk) {
		q := &question{letter{ID: rand.Text(), Records: chunk, Signed: true}, node, answered, doubted}
		unanswered[q] = true
		a.open.Store(q.ID, q)
		defer a.open.Delete(q.ID)
	}
	again, pause := time.After(0), 2*time.Second
	for len(unanswered) > 0 {
		select {
		case got := <-answered:
			if delete(unanswered, got.question); got.refusal != "" {
				return Refusal(printable.Clip(got.refusal, 400))
			}
		case <-again:
			if err := a.ask(node, unanswered); err != nil {
				return err
			}
			again, pause = time.After(pause), min(2*pause, 10*time.Minute)
		case <-ctx.Done():
			if doubted.Load() {
				return fmt.Errorf("no receipt from %s but one that its key has not signed; see \"fnsrelay nodes\"", node)
			}
			return fmt.Errorf("no receipt from %s", node)
		}
	}
	return nil
}

// ask tries every route, since a gate that is up may be cut off beyond.
func (a *Requester) ask(node pkt.Address, questions map[*question]bool) error {
	if _, err := a.Post.NextHop(node); err != nil {
		return err
	}
	return a.Store.Update(func(tx *store.Tx) error {
		for _, link := range a.Post.Table.NextHops(node) {
			for q := range questions {
				if err := netmail.Send(a.Post, tx, link, node, wire.Ask, q.letter); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// HandleReceipt takes an answer.
func (a *Requester) HandleReceipt(in netmail.Message) error {
	got, err := netmail.Open[letter](in)
	found, ok := a.open.Load(got.ID)
	if !ok {
		return err
	}
	if q := found.(*question); !a.isFrom(q, &got, in.Link) {
		q.doubted.Store(true)
	} else if a.open.CompareAndDelete(got.ID, q) {
		q.answered <- answer{q, got.Refusal}
	}
	return nil
}

// isFrom reports whether an answer is the node's own. The first release signs
// nothing; its random ID shows that the node, or one on the way, saw the question.
func (a *Requester) isFrom(q *question, got *letter, link pkt.Address) bool {
	if len(got.Key) != ed25519.PublicKeySize {
		return link == q.node || !a.Keys.Reports(q.node)
	}
	known, matches := a.Keys.CheckKey(q.node, got.Key)
	// A link's login proves that it is the node, whatever became of its key.
	return ed25519.Verify(got.Key, q.signedText(got.Refusal), got.Signature) && (matches || !known || link == q.node)
}
