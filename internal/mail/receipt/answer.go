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
)

const maxPending, pendingLife = 1024, time.Hour

// Responder holds questions until the node serves what they name, or never will.
type Responder struct {
	Store *store.Store
	Post  *netmail.Router
	Key   ed25519.PrivateKey
	// Serves looks at what the node's users get. Its error is a Refusal if
	// waiting will not help.
	Serves func(Target) (bool, error)
	// Ignores reports whether the node, by its config, has no use for an area.
	Ignores func(change.Area) bool

	// Looking at a mirror may take long, and must not hold up the inbound.
	mu      sync.Mutex
	arrived []*pending

	answering sync.Mutex
	pending   []*pending
}

type pending struct {
	letter
	served  int // of Records
	from    netmail.Message
	arrived time.Time
}

// HandleRequest takes a question, for the next Answer.
func (a *Responder) HandleRequest(in netmail.Message) error {
	question, err := netmail.Open[letter](in)
	if err != nil {
		return err
	}
	if len(question.ID) > 64 || len(question.Records) > namesPerAsk || slices.ContainsFunc(question.Records, malformed) {
		return fmt.Errorf("%w: a request for a receipt", netmail.ErrMalformed)
	}
	in.Body = nil
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.arrived) < maxPending { // the asker asks again
		a.arrived = append(a.arrived, &pending{letter: letter{ID: question.ID, Records: question.Records, Signed: question.Signed}, from: in, arrived: a.Post.Now()})
	}
	return nil
}

// admit moves the questions that have arrived among the pending, each once.
func (a *Responder) admit() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, next := range a.arrived {
		a.pending = append(slices.DeleteFunc(a.pending, func(p *pending) bool { return p.ID == next.ID && p.from.Link == next.from.Link }), next)
	}
	a.arrived = nil
}

func malformed(w Target) bool {
	const maxName, rankSize = 255, len(store.Rank{})
	_, err := change.ParseArea(w.Name.Area().String())
	return err != nil || len(w.Name) > maxName || len(w.Rank) != rankSize || w.Withdrawal != nil && len(w.Withdrawal) != rankSize ||
		len(w.Restoration) > rankSize || w.Key != nil && len(w.Key) != len(change.KeyID{})
}

// Respond sends the answers that are due. Call it whenever a mirror or the
// store has moved on.
func (a *Responder) Respond() error {
	a.answering.Lock()
	defer a.answering.Unlock()
	a.admit()
	var left, decided []*pending
	var dropped uint64
	for i, p := range a.pending {
		switch {
		case a.decide(p):
			decided = append(decided, p)
		case len(a.pending)-i > maxPending || a.Post.Now().Sub(p.arrived) > pendingLife:
			dropped++
		default:
			left = append(left, p)
		}
	}
	if len(left) == len(a.pending) {
		return nil
	}
	err := a.Store.Update(func(tx *store.Tx) error {
		tx.Stats.Add(store.Totals{Dropped: dropped})
		for _, p := range decided {
			reply := letter{ID: p.ID, Refusal: p.Refusal}
			// Any other answer promises less, and a hop could pass it off as this one.
			if p.Signed {
				reply.Key, reply.Signature = a.Key.Public().(ed25519.PublicKey), ed25519.Sign(a.Key, p.signedText(p.Refusal))
			}
			if err := netmail.Send(a.Post, tx, a.Post.ReplyRoute(p.from), p.from.From, wire.Receipt, reply); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		a.pending = left
	}
	return err
}

// decide reports whether a question has its answer. An asker of the first
// release would take a refusal for a receipt, so it gets none.
func (a *Responder) decide(p *pending) bool {
	for ; p.served < len(p.Records); p.served++ {
		w := p.Records[p.served]
		if !p.Signed && a.Ignores(w.Name.Area()) {
			continue
		}
		served, err := a.Serves(w)
		if refusal, refused := errors.AsType[Refusal](err); refused && p.Signed {
			p.Refusal = fmt.Sprintf("%s: %s", w.Name, refusal)
			return true
		} else if !served {
			return false
		}
	}
	return true
}
