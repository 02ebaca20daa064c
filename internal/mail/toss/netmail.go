package toss

import (
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func (s *sorter) addresses(m *pkt.Message) (from, to pkt.Address) {
	from, to = m.Addresses(s.header, s.home())
	return from.WithoutDomain(), to.WithoutDomain()
}

func (s *sorter) isForUs(m *pkt.Message) bool {
	_, to := s.addresses(m)
	return s.Router.Table.IsLocal(to)
}

func (s *sorter) asNetmail(m *pkt.Message, body []byte) netmail.Message {
	from, to := s.addresses(m)
	return netmail.Message{
		From: from,
		To:   to,
		Link: s.link.Address,
		Hops: len(m.Vias()),
		Body: body,
	}
}

func (s *sorter) deliverNetmail() error {
	for _, item := range s.netmail {
		handle := s.Handlers[item.Topic]
		err := handle(s.asNetmail(item.messages[0], item.Body))
		switch {
		case errors.Is(err, netmail.ErrMalformed):
			s.refuse(err, item.messages...)
		case err != nil:
			return err
		default:
			s.report.Netmail++
		}
	}
	return nil
}

// forwardTransit queues all of the netmail in transit, or none.
func (s *sorter) forwardTransit() error {
	if len(s.transit) == 0 {
		return nil
	}
	hops := make([]pkt.Address, len(s.transit))
	for i, m := range s.transit {
		_, to := s.addresses(m)
		hop, stopped := s.Router.Onward(m, to, s.link.Address)
		hops[i] = hop
		if stopped != nil {
			s.refuse(stopped, m)
		}
		if err := s.reportTrace(m, stopped); err != nil {
			return err
		}
	}
	return s.Store.Update(func(tx *store.Tx) error {
		for i, m := range s.transit {
			if hops[i].IsZero() {
				continue
			}
			from, to := s.addresses(m)
			if err := s.Router.Forward(tx, hops[i], m, from, to); err != nil {
				return err
			}
			s.report.Netmail++
		}
		return nil
	})
}

// reportTrace tells the tracer about a message in transit, if it is a trace probe.
func (s *sorter) reportTrace(m *pkt.Message, stopped error) error {
	payload, err := wire.Decode(m)
	isProbe := err == nil && payload.Topic == wire.Trace
	if !isProbe {
		return nil
	}
	err = s.Tracer.HandleTransit(s.asNetmail(m, payload.Body), stopped)
	if errors.Is(err, netmail.ErrMalformed) {
		// Only the addressee rejects a malformed probe. We just forward it.
		return nil
	}
	return err
}
