package toss

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// delivery is the parcels for one release, which are stored together.
type delivery struct {
	area     change.Area
	text     []byte
	runs     []objects.Block
	messages []*pkt.Message
}

// joinParcel shelves a parcel whose parts are all here, as they mostly are. That
// keeps bulk content out of the store.
func (s *sorter) joinParcel(parts []mail) (joined bool) {
	first := parts[0]
	if first.Topic != wire.Parcel || len(parts) != first.Part.Total {
		return false
	}
	whole := mail{Payload: wire.Payload{Topic: wire.Parcel, Body: make([]byte, 0, len(parts)*len(first.Body))}, area: first.area}
	for _, part := range parts {
		whole.Body, whole.messages = append(whole.Body, part.Body...), append(whole.messages, part.messages...)
	}
	if joined = wire.HashOf(whole.Body) == first.Part.Hash; joined {
		s.shelve(whole)
	}
	return joined
}

func (s *sorter) shelveParcel(item mail) {
	text, run, err := wire.OpenObjectBatch(item.Body)
	if err != nil {
		s.refuse(err, item.messages...)
		return
	}
	i := slices.IndexFunc(s.deliveries, func(d *delivery) bool { return d.area == item.area && bytes.Equal(d.text, text) })
	if i < 0 {
		i, s.deliveries = len(s.deliveries), append(s.deliveries, &delivery{area: item.area, text: text})
	}
	d := s.deliveries[i]
	d.runs, d.messages = append(d.runs, run), append(d.messages, item.messages...)
}

func (s *sorter) storeParcels() (err error) {
	for _, d := range s.deliveries {
		err = errors.Join(err, s.storeDelivery(d))
	}
	return err
}

func (s *sorter) storeDelivery(d *delivery) error {
	set, r, err := s.Sets.Parse(d.text)
	if err != nil && r != nil {
		return err // the release is sound, and the trouble is ours
	}
	if err == nil && change.SetArea(r.Set) != d.area {
		err = fmt.Errorf("it came in area %s but belongs in %s", d.area, change.SetArea(r.Set))
	}
	if err != nil {
		s.refuse(err, d.messages...)
		return nil
	}
	trail := s.Post.Table.Arrive(s.link.Address, d.messages[0].SeenBy(), d.messages[0].Path())
	if err := s.logRelease(r, trail); err != nil {
		return err
	}
	switch err := set.Receive(r, trail, d.runs); {
	case errors.Is(err, objects.ErrMalformed):
		s.refuse(err, d.messages...)
	case err != nil:
		return err
	default:
		s.report.Parcels += len(d.runs)
	}
	s.Delivered(s.link.Address, nil)
	return nil
}

// logRelease offers the release of a parcel that came ahead of its own message.
func (s *sorter) logRelease(r *release.Signed, trail route.Trail) error {
	if news, err := store.Read(s.Store, func(tx *store.Tx) bool { return sets.IsNews(tx, r) }); err != nil || !news {
		return err
	}
	results, _, err := s.Intake.Apply(intake.Batch{From: s.link.Address.String(),
		Offers: []intake.Offer{{Change: change.Change{Form: change.Release, Body: r.Text, Trail: trail}}}})
	s.report.Add(results...)
	return err
}
