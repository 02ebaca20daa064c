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

// releaseObjects holds the object batches of one release, which are stored together.
type releaseObjects struct {
	area     change.Area
	text     []byte // the signed release
	blocks   []objects.Block
	messages []*pkt.Message
}

// joinObjectBatch assembles an object batch in memory if all its parts are present, as
// they usually are. That keeps bulk content out of the store.
func (s *sorter) joinObjectBatch(parts []inboundItem) (joined bool) {
	first := parts[0]
	if first.Topic != wire.ObjectBatch || len(parts) != first.Part.Total {
		return false
	}
	whole := inboundItem{area: first.area}
	whole.Topic = wire.ObjectBatch
	whole.Body = make([]byte, 0, len(parts)*len(first.Body))
	for _, part := range parts {
		whole.Body = append(whole.Body, part.Body...)
		whole.messages = append(whole.messages, part.messages...)
	}
	if wire.HashOf(whole.Body) != first.Part.Hash {
		return false
	}
	s.enqueue(whole)
	return true
}

// enqueueObjectBatch adds an object batch to the others of its release.
func (s *sorter) enqueueObjectBatch(item inboundItem) {
	text, block, err := wire.OpenObjectBatch(item.Body)
	if err != nil {
		s.refuse(err, item.messages...)
		return
	}
	i := slices.IndexFunc(s.objects, func(group *releaseObjects) bool {
		return group.area == item.area && bytes.Equal(group.text, text)
	})
	if i < 0 {
		i = len(s.objects)
		s.objects = append(s.objects, &releaseObjects{area: item.area, text: text})
	}
	group := s.objects[i]
	group.blocks = append(group.blocks, block)
	group.messages = append(group.messages, item.messages...)
}

func (s *sorter) storeObjects() (err error) {
	for _, group := range s.objects {
		err = errors.Join(err, s.storeReleaseObjects(group))
	}
	return err
}

func (s *sorter) storeReleaseObjects(group *releaseObjects) error {
	set, r, err := s.Sets.Parse(group.text)
	if err != nil && r != nil {
		return err // The release is valid, so the failure is local.
	}
	if err == nil && change.SetArea(r.Set) != group.area {
		err = fmt.Errorf("it came in area %s but belongs in %s", group.area, change.SetArea(r.Set))
	}
	if err != nil {
		s.refuse(err, group.messages...)
		return nil
	}
	trail := s.Router.Table.Arrive(s.link.Address, group.messages[0].SeenBy(), group.messages[0].Path())
	if err := s.logRelease(r, trail); err != nil {
		return err
	}
	err = set.History.Receive(r, trail, group.blocks)
	switch {
	case errors.Is(err, objects.ErrMalformed):
		s.refuse(err, group.messages...)
	case err != nil:
		return err
	default:
		s.report.ObjectBatches += len(group.blocks)
	}
	s.Deliveries.OnDelivery(s.link.Address, nil)
	return nil
}

// logRelease offers a release to the intake if it is new, which happens when its
// objects arrive before the message that announces it.
func (s *sorter) logRelease(r *release.Signed, trail route.Trail) error {
	isNew, err := store.Read(s.Store, func(tx *store.Tx) bool { return sets.OutranksLog(tx, r) })
	if err != nil || !isNew {
		return err
	}
	offer := intake.Offer{Change: change.Change{Form: change.Release, Body: r.Text, Trail: trail}}
	results, _, err := s.Intake.Apply(intake.Batch{
		From:   s.link.Address.String(),
		Offers: []intake.Offer{offer},
	})
	s.report.Add(results...)
	return err
}
