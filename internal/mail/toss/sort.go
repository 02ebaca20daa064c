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

// mail is a payload of ours, with the messages that brought it: one, or all
// the parts of a split body.
type mail struct {
	wire.Payload
	area     change.Area // zero for netmail
	messages []*pkt.Message
}

// sorter holds a run of one packet's messages, by what is to be done with them.
type sorter struct {
	*Tosser
	*packet
	report *Report

	changes, letters, parts []mail
	deliveries              []*delivery
	transit, foreign        []*pkt.Message

	rejected []*pkt.Message
	reasons  []string
	refusals []intake.Result // of the rejected, those that the intake never saw

	lastTag  string
	lastArea change.Area
	areaErr  error
}

func (t *Tosser) tossPacket(p *packet, report *Report) error {
	s := &sorter{Tosser: t, packet: p, report: report}
	count, size := 0, 0
	for m, err := range p.messages {
		if err != nil {
			return err
		}
		s.sort(m)
		if count, size = count+1, size+len(m.Text); count == intake.BatchCount || size >= intake.BatchBytes {
			if err := s.deliver(); err != nil {
				return err
			}
			s, count, size = &sorter{Tosser: t, packet: p, report: report}, 0, 0
		}
	}
	return s.deliver()
}

func (s *sorter) sort(m *pkt.Message) {
	tag, isEchomail := m.Area()
	switch {
	case isEchomail && (change.IsOurs(tag) || (change.IsSetTag(tag) || change.IsTimedTag(tag)) && wire.IsOurs(m)):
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

func (s *sorter) acceptedArea(tag string) (change.Area, error) {
	a, err := change.ParseArea(tag)
	if err == nil && !a.IsOptional() {
		err = record.CheckArea(a)
	}
	if err == nil && !s.link.Accepts(a) {
		err = fmt.Errorf("area %s is not among the areas of link %s; add it here, or take it out on the other side", a, s.link.Address)
	}
	return a, err
}

func (s *sorter) decode(m *pkt.Message, a change.Area) {
	payload, err := wire.Decode(m)
	if err != nil {
		s.refuse(err, m)
		return
	}
	item := mail{payload, a, []*pkt.Message{m}}
	switch {
	case payload.Part.Total == 0:
		s.shelve(item)
	case len(m.Text) > maxPartSize:
		s.refuse(fmt.Errorf("a part of a split body has %d bytes, and may have %d", len(m.Text), maxPartSize), m)
	default:
		s.parts = append(s.parts, item)
	}
}

// shelve puts a whole payload with the changes or the letters.
func (s *sorter) shelve(item mail) {
	_, isChange := item.Topic.Form()
	switch isEchomail := item.area != ""; {
	case isEchomail && isChange:
		s.changes = append(s.changes, item)
	case isEchomail && item.Topic == wire.Parcel:
		s.shelveParcel(item)
	case !isEchomail && s.Handlers[item.Topic] != nil:
		s.letters = append(s.letters, item)
	default:
		s.refuse(fmt.Errorf("this version does not know the topic %.40q; upgrade fnsrelay", item.Topic), item.messages...)
	}
}

func (s *sorter) refuse(reason error, messages ...*pkt.Message) {
	label := cmp.Or(messages[0].Subject, "a message")
	s.refusals = append(s.refusals, intake.Result{Label: label, Outcome: intake.Refused, Reason: reason.Error()})
	s.reject(label, reason.Error(), messages)
}

func (s *sorter) reject(label, reason string, messages []*pkt.Message) {
	s.rejected = append(s.rejected, messages...)
	s.reasons = append(s.reasons, fmt.Sprintf("%q: %s", label, reason))
}

// deliver does what can be repeated without harm first, and netmail last, so
// that a file which is left to wait at a limit sends nothing twice.
func (s *sorter) deliver() error {
	joined, partsErr := s.joinParts()
	if err := errors.Join(partsErr, s.applyChanges(), s.storeParcels()); err != nil {
		return err
	}
	for _, step := range []func() error{s.deliverAnswers, s.keepForeign, s.forwardTransit, s.deliverLetters, s.setAside} {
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
		offers[i] = intake.Offer{Label: m.Subject, Area: item.area, Change: change.Change{
			Form: form, Body: item.Body, Trail: s.Post.Table.Arrive(s.link.Address, m.SeenBy(), m.Path())}}
		if len(item.messages) == 1 {
			offers[i].MsgID = wire.MsgID(m)
		}
	}
	results, released, err := s.Intake.Apply(intake.Batch{From: s.link.Address.String(), Offers: offers, Urgent: wire.IsUrgent(s.file.Name)})
	s.Delivered(s.link.Address, results)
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
	if err == nil {
		err = s.putAside(s.file, name, Content(content), s.link.Address, listReasons(s.reasons))
	}
	if err != nil {
		return err
	}
	return s.noteRefusals(s.link.Address.String(), s.report, s.refusals...)
}
