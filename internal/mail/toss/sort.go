package toss

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// An inboundItem is a decoded fnsrelay payload, with the messages that carried it: one, or
// all the parts of a split body.
type inboundItem struct {
	wire.Payload
	area     change.Area // zero for netmail
	messages []*pkt.Message
}

// A sorter collects a batch of one packet's messages, grouped by what is to be done
// with them, and then delivers each group.
type sorter struct {
	*Tosser
	*packet
	report *Report

	changes []inboundItem     // for the intake
	netmail []inboundItem     // netmail for this node
	parts   []inboundItem     // parts of split bodies
	objects []*releaseObjects // objects of sets
	transit []*pkt.Message    // netmail for other nodes
	foreign []*pkt.Message    // mail that is not fnsrelay's

	rejected []*pkt.Message
	reasons  []string
	refusals []intake.Result // the rejections that the intake never saw

	// The result of acceptedArea for the last tag, which usually repeats.
	lastTag  string
	lastArea change.Area
	areaErr  error
}

func (t *Tosser) tossPacket(p *packet, report *Report) error {
	s := &sorter{Tosser: t, packet: p, report: report}
	var count, size int
	for m, err := range p.messages {
		if err != nil {
			return err
		}
		s.sort(m)
		count++
		size += len(m.Text)
		if count == intake.BatchCount || size >= intake.BatchBytes {
			if err := s.deliver(); err != nil {
				return err
			}
			s = &sorter{Tosser: t, packet: p, report: report}
			count = 0
			size = 0
		}
	}
	return s.deliver()
}

func (s *sorter) sort(m *pkt.Message) {
	tag, isEchomail := m.Area()
	switch {
	case isEchomail && isOurEchomail(tag, m):
		if tag != s.lastTag {
			s.lastTag = tag
			s.lastArea, s.areaErr = s.acceptedArea(tag)
		}
		if s.areaErr != nil {
			s.refuse(s.areaErr, m)
			return
		}
		s.decode(m, s.lastArea)
	case isEchomail:
		s.foreign = append(s.foreign, m)
	case !s.isForUs(m):
		s.transit = append(s.transit, m)
	case wire.IsOurs(m):
		s.decode(m, "")
	default:
		s.foreign = append(s.foreign, m)
	}
}

// isOurEchomail reports whether a message in the area with that tag is meant for
// fnsrelay. Other software may use tags like those of sets and timed records, so
// there the message itself must be in our format.
func isOurEchomail(tag string, m *pkt.Message) bool {
	if change.IsOurs(tag) {
		return true
	}
	mayBeOurs := change.IsSetTag(tag) || change.IsTimedTag(tag)
	return mayBeOurs && wire.IsOurs(m)
}

func (s *sorter) acceptedArea(tag string) (change.Area, error) {
	a, err := change.ParseArea(tag)
	if err == nil && !a.IsOptional() {
		err = record.CheckArea(a)
	}
	if err == nil && !s.link.Accepts(a) {
		err = fmt.Errorf("area %s is not among the areas of link %s; add it here, or take it out on the other side",
			a, s.link.Address)
	}
	return a, err
}

func (s *sorter) decode(m *pkt.Message, a change.Area) {
	payload, err := wire.Decode(m)
	if err != nil {
		s.refuse(err, m)
		return
	}
	item := inboundItem{Payload: payload, area: a, messages: []*pkt.Message{m}}
	switch {
	case payload.Part.Total == 0:
		s.enqueue(item)
	case len(m.Text) > maxPartSize:
		s.refuse(fmt.Errorf("a part of a split body has %d bytes, and may have %d", len(m.Text), maxPartSize), m)
	default:
		s.parts = append(s.parts, item)
	}
}

// enqueue adds a complete payload to the group for its topic.
func (s *sorter) enqueue(item inboundItem) {
	_, isChange := item.Topic.Form()
	isEchomail := item.area != ""
	switch {
	case isEchomail && isChange:
		s.changes = append(s.changes, item)
	case isEchomail && item.Topic == wire.ObjectBatch:
		s.enqueueObjectBatch(item)
	case !isEchomail && s.Handlers[item.Topic] != nil:
		s.netmail = append(s.netmail, item)
	default:
		s.refuse(fmt.Errorf("this version does not know the topic %.40q; upgrade fnsrelay",
			item.Topic), item.messages...)
	}
}

// refuse sets messages aside that never reached the intake, and counts the refusal.
func (s *sorter) refuse(reason error, messages ...*pkt.Message) {
	label := cmp.Or(messages[0].Subject, "a message")
	s.refusals = append(s.refusals, intake.Result{Label: label, Outcome: intake.Refused, Reason: reason.Error()})
	s.reject(label, reason.Error(), messages)
}

// reject sets messages aside without counting them.
func (s *sorter) reject(label, reason string, messages []*pkt.Message) {
	s.rejected = append(s.rejected, messages...)
	s.reasons = append(s.reasons, fmt.Sprintf("%q: %s", label, reason))
}

// deliver handles the collected messages. The steps that are safe to repeat come first
// and netmail comes last, so that a file which hits a limit and is tossed again sends
// nothing twice.
func (s *sorter) deliver() error {
	joined, partsErr := s.joinParts()
	// These run even after a failure, so that everything that can be stored is.
	changesErr := s.applyChanges()
	objectsErr := s.storeObjects()
	if err := errors.Join(partsErr, changesErr, objectsErr); err != nil {
		return err
	}
	steps := []func() error{
		s.deliverAreaFixReplies,
		s.keepForeign,
		s.forwardTransit,
		s.deliverNetmail,
		s.setAside,
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return s.forgetParts(joined)
}

func (s *sorter) applyChanges() error {
	if len(s.changes) == 0 {
		return nil
	}
	offers := make([]intake.Offer, len(s.changes))
	for i, item := range s.changes {
		m := item.messages[0]
		form, _ := item.Topic.Form()
		trail := s.Router.Table.Arrive(s.link.Address, m.SeenBy(), m.Path())
		offers[i] = intake.Offer{
			Label:  m.Subject,
			Area:   item.area,
			Change: change.Change{Form: form, Body: item.Body, Trail: trail},
		}
		if len(item.messages) == 1 {
			offers[i].MsgID = wire.MsgID(m)
		}
	}
	results, released, err := s.Intake.Apply(intake.Batch{
		From:   s.link.Address.String(),
		Offers: offers,
		Urgent: wire.IsUrgent(s.file.Name),
	})
	s.Deliveries.OnDelivery(s.link.Address, results)
	summary := intake.Summary{Released: released}
	summary.Add(results...)
	s.report.Summary.Merge(summary)
	for i, result := range results {
		switch result.Outcome {
		case intake.Refused:
			s.reject(result.Name(), result.Reason, s.changes[i].messages)
		case intake.Deferred:
			err = cmp.Or(err, errors.New(result.Reason))
		}
	}
	return err
}

// setAside keeps the rejected messages as a packet that can be tossed again.
func (s *sorter) setAside() error {
	if len(s.rejected) == 0 {
		return nil
	}
	name, content, err := s.repack(s.rejected)
	if err != nil {
		return err
	}
	if err := s.putAside(s.file, name, Content(content), s.link.Address, listReasons(s.reasons)); err != nil {
		return err
	}
	return s.noteRefusals(s.link.Address.String(), s.report, s.refusals...)
}
