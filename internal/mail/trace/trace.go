// Package trace follows netmail to an address: the probe is an audit request,
// and every fnsrelay node that it reaches answers.
package trace

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Hop is one node's answer.
type Hop struct {
	Number    int           `json:"hop"`
	Address   pkt.Address   `json:"address"`
	Arrived   bool          `json:"arrived,omitempty"` // it is the destination
	Stopped   string        `json:"stopped,omitempty"` // why the probe goes no further
	RoundTrip time.Duration `json:"round_trip_ns,omitempty"`
}

// letter is the body of a probe and, with Hop, of an answer.
type letter struct {
	ID string `json:"id"`
	Hop
}

// Tracer sends probes and answers those of others.
type Tracer struct {
	Store *store.Store
	Post  *netmail.Router

	open sync.Map // ID → chan Hop
}

const (
	maxHops = 64
	// stragglers is how long to wait, once the last hop has answered, for
	// earlier ones. Software other than fnsrelay never does.
	stragglers = time.Second
)

// Trace returns the answers in the order of the path. If ctx ends first it
// returns those that have come.
func (t *Tracer) Trace(ctx context.Context, to pkt.Address) ([]Hop, error) {
	if t.Post.Table.IsLocal(to) {
		return []Hop{{Address: to, Arrived: true}}, nil
	}
	link, err := t.Post.NextHop(to)
	if err != nil {
		return nil, err
	}
	id, answers, sent := rand.Text(), make(chan Hop, maxHops), t.Post.Now()
	t.open.Store(id, answers)
	defer t.open.Delete(id)
	err = t.Store.Update(func(tx *store.Tx) error {
		return netmail.Send(t.Post, tx, link, to, wire.Trace, map[string]string{"id": id})
	})
	hops, last := map[int]Hop{}, maxHops
	for err == nil && len(hops) < last && ctx.Err() == nil {
		select {
		case hop := <-answers:
			if hop.RoundTrip = t.Post.Now().Sub(sent); hop.Arrived {
				hop.Address = to // a fakenet point knows itself by another number
			}
			if hops[hop.Number] = hop; hop.Arrived || hop.Stopped != "" {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, stragglers)
				defer cancel()
				last = hop.Number
			}
		case <-ctx.Done():
		}
	}
	return slices.SortedFunc(maps.Values(hops), func(a, b Hop) int { return a.Number - b.Number }), err
}

// HandleProbe answers a probe that has reached its destination.
func (t *Tracer) HandleProbe(in netmail.Message) error {
	return t.answer(in, Hop{Address: in.To, Arrived: true})
}

// Passing answers a probe in transit.
func (t *Tracer) Passing(in netmail.Message, stopped error) error {
	hop := Hop{Address: t.Post.Table.Local(in.Link)}
	if stopped != nil {
		hop.Stopped = stopped.Error()
	}
	return t.answer(in, hop)
}

func (t *Tracer) answer(in netmail.Message, hop Hop) error {
	probe, err := netmail.Open[letter](in)
	if err != nil {
		return err
	}
	if len(probe.ID) > 64 {
		return fmt.Errorf("%w: the ID of a trace is too long", netmail.ErrMalformed)
	}
	hop.Number = in.Hops
	if t.Post.Table.IsLocal(in.From) { // our own probe has come round in a loop
		t.collect(letter{probe.ID, hop})
		return nil
	}
	return t.Store.Update(func(tx *store.Tx) error {
		return netmail.Send(t.Post, tx, t.Post.ReplyRoute(in), in.From, wire.Hop, letter{probe.ID, hop})
	})
}

// HandleHop takes an answer to one of our probes.
func (t *Tracer) HandleHop(in netmail.Message) error {
	answer, err := netmail.Open[letter](in)
	if err == nil {
		t.collect(answer)
	}
	return err
}

func (t *Tracer) collect(answer letter) {
	if answers, ok := t.open.Load(answer.ID); ok && answer.Number >= 1 && answer.Number <= maxHops {
		answer.Stopped = printable.Clip(answer.Stopped, 300)
		select {
		case answers.(chan Hop) <- answer.Hop:
		default:
		}
	}
}
