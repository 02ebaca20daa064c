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

// message is the body of a probe and, with Hop, of an answer.
type message struct {
	ID string `json:"id"`
	Hop
}

// Tracer sends probes and answers those of others.
type Tracer struct {
	Store  *store.Store
	Router *netmail.Router

	open sync.Map // ID → chan Hop
}

const (
	maxHops        = 64
	maxIDBytes     = 64
	maxReasonBytes = 300
	// lateAnswerWait is how long to wait for earlier hops once the last one has
	// answered. A hop that runs other software never answers.
	lateAnswerWait = time.Second
)

// Trace returns the answers in the order of the path. If ctx ends first it
// returns those that have come.
func (t *Tracer) Trace(ctx context.Context, to pkt.Address) ([]Hop, error) {
	if t.Router.Table.IsLocal(to) {
		return []Hop{{Address: to, Arrived: true}}, nil
	}
	link, err := t.Router.NextHop(to)
	if err != nil {
		return nil, err
	}
	id := rand.Text()
	answers := make(chan Hop, maxHops)
	t.open.Store(id, answers)
	defer t.open.Delete(id)
	sent := t.Router.Now()
	err = t.Store.Update(func(tx *store.Tx) error {
		return netmail.Send(t.Router, tx, link, to, wire.Trace, map[string]string{"id": id})
	})
	if err != nil {
		return nil, err
	}
	hops := map[int]Hop{}
	last := maxHops
	for len(hops) < last && ctx.Err() == nil {
		select {
		case hop := <-answers:
			hop.RoundTrip = t.Router.Now().Sub(sent)
			if hop.Arrived {
				hop.Address = to // a fakenet point knows itself by another number
			}
			hops[hop.Number] = hop
			if hop.Arrived || hop.Stopped != "" {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, lateAnswerWait)
				defer cancel()
				last = hop.Number
			}
		case <-ctx.Done():
		}
	}
	return slices.SortedFunc(maps.Values(hops), func(a, b Hop) int { return a.Number - b.Number }), nil
}

// HandleProbe answers a probe that has reached its destination.
func (t *Tracer) HandleProbe(in netmail.Message) error {
	return t.answer(in, Hop{Address: in.To, Arrived: true})
}

// HandleTransit answers a probe in transit.
func (t *Tracer) HandleTransit(in netmail.Message, stopped error) error {
	hop := Hop{Address: t.Router.Table.Local(in.Link)}
	if stopped != nil {
		hop.Stopped = stopped.Error()
	}
	return t.answer(in, hop)
}

func (t *Tracer) answer(in netmail.Message, hop Hop) error {
	probe, err := netmail.Open[message](in)
	if err != nil {
		return err
	}
	if len(probe.ID) > maxIDBytes {
		return fmt.Errorf("%w: the ID of a trace is too long", netmail.ErrMalformed)
	}
	hop.Number = in.Hops
	reply := message{ID: probe.ID, Hop: hop}
	if t.Router.Table.IsLocal(in.From) { // our own probe has come round in a loop
		t.collect(reply)
		return nil
	}
	return t.Store.Update(func(tx *store.Tx) error {
		return netmail.Send(t.Router, tx, t.Router.ReplyRoute(in), in.From, wire.Hop, reply)
	})
}

// HandleHop takes an answer to one of our probes.
func (t *Tracer) HandleHop(in netmail.Message) error {
	answer, err := netmail.Open[message](in)
	if err == nil {
		t.collect(answer)
	}
	return err
}

func (t *Tracer) collect(answer message) {
	if answers, ok := t.open.Load(answer.ID); ok && answer.Number >= 1 && answer.Number <= maxHops {
		answer.Stopped = printable.Clip(answer.Stopped, maxReasonBytes)
		select {
		case answers.(chan Hop) <- answer.Hop:
		default:
		}
	}
}
