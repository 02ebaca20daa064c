package pack

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/route"
)

// withholds reports whether an area is an optional one that the link is not known
// to support. The cursor does not come back to its entries. If the link turns out
// to support it, object batches and repairs bring them.
func (p *Packer) withholds(a change.Area) bool {
	return a.IsOptional() && !p.settings.Capabilities.TakesOptional(a)
}

// withholdsEntry is withholds for an entry of the log. It also holds back a release
// whose tree format the link is not known to read.
func (p *Packer) withholdsEntry(e *store.Entry) bool {
	a := e.Name.Area()
	if e.Form == change.Release && release.IsFormat2(e.Change.Body) {
		return !p.settings.Capabilities.TakesFormat2(a)
	}
	return p.withholds(a)
}

// WithholdsLatest reports whether the link gets a set, but not its latest release because
// the link is not known to read that release's tree format.
func (p *Packer) WithholdsLatest(name release.Name) bool {
	a := change.SetArea(name)
	if p.settings.Sets == nil || !p.Sends(a) || p.withholds(a) || p.settings.Capabilities.TakesFormat2(a) {
		return false
	}
	set := p.settings.Sets.Find(name)
	return set != nil && set.NeedsFormat2()
}

// sender returns the set's Sender for the link, limited to the tree formats that the link
// reads.
func (p *Packer) sender(set *sets.Set) sets.Sender {
	sender := set.Sender(p.settings.Address)
	if !p.settings.Capabilities.TakesFormat2(change.SetArea(set.Name)) {
		return sender.OnlyFormat1()
	}
	return sender
}

// needs reports whether a change with that trail is routed to the link.
func (p *Packer) needs(trail route.Trail) bool {
	_, _, send := p.table.Forward(trail, p.settings.Address)
	return send
}

// sets returns the sets that go to the link.
func (p *Packer) sets() []*sets.Set {
	if p.settings.Sets == nil {
		return nil
	}
	return slices.DeleteFunc(p.settings.Sets.All(), func(set *sets.Set) bool {
		a := change.SetArea(set.Name)
		return !p.Sends(a) || p.withholds(a)
	})
}

// pendingSets returns the sets of which the link has yet to get objects.
func (p *Packer) pendingSets() []*sets.Set {
	return slices.DeleteFunc(p.sets(), func(set *sets.Set) bool { return !p.sender(set).HasPending(p.needs) })
}

// addObjects fills the rest of the bundle with the objects of sets. The sets take
// turns at being first, so that a large one delays no other for long.
func (ps *pass) addObjects() (err error) {
	pending := ps.pendingSets()
	ps.setTurn++
	for i := range pending {
		set := pending[(ps.setTurn+i)%len(pending)]
		sender := ps.sender(set)
		sender.SetSeeding(ps.settings.Capabilities.IsSeeding(set.Name))
		transfer := sender.NextTransfer(ps.needs)
		if transfer == nil || transfer.OfferFirst(ps.offers) {
			continue
		}
		if setErr := ps.addTransfer(transfer); setErr != nil {
			err = errors.Join(err, fmt.Errorf("set %s: %w", set.Name, setErr))
			continue
		}
		ps.transfers = append(ps.transfers, transfer)
	}
	return err
}

func (ps *pass) addTransfer(transfer *sets.Transfer) error {
	seenBy, path, _ := ps.table.Forward(transfer.Trail, ps.settings.Address)
	for !transfer.Done() && len(ps.all) <= 1 {
		// Every pass takes at least one block, even if that needs several packets.
		limit := sets.AnySize
		if ps.blocks > 0 {
			limit = wire.BlockWithin(ps.maxSize - ps.size)
		}
		block, fits, err := transfer.Next(limit)
		if err != nil || !fits {
			return err
		}
		ps.hasChanges = true
		ps.blocks++
		ps.blockBytes += len(block)
		name := change.SetName(transfer.Release.Set)
		err = ps.composer.ObjectBatch(name, transfer.Release.Text, block, seenBy, path, ps.add)
		if err != nil {
			return err
		}
	}
	return nil
}
