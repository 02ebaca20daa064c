package pack

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/route"
)

// withholds reports whether an area is an optional one that the link is not known
// to take. The cursor passes it for good: parcels and repairs make up for that.
func (p *Packer) withholds(a change.Area) bool {
	return a.IsOptional() && !p.settings.TakesSet(a)
}

func (p *Packer) needs(trail route.Trail) bool {
	_, _, send := p.table.Forward(trail, p.settings.Address)
	return send
}

// sets returns those that go to the link.
func (p *Packer) sets() []*sets.Set {
	if p.settings.Sets == nil {
		return nil
	}
	return slices.DeleteFunc(p.settings.Sets.All(), func(set *sets.Set) bool {
		a := change.SetArea(set.Name)
		return !p.Sends(a) || p.withholds(a)
	})
}

// owed returns the sets of which the link has yet to get objects.
func (p *Packer) owed() []*sets.Set {
	return slices.DeleteFunc(p.sets(), func(set *sets.Set) bool { return !set.HasPending(p.settings.Address, p.needs) })
}

// addParcels fills up the bundle. The sets take turns at being first, so that a
// large one delays no other for long.
func (l *load) addParcels() (err error) {
	owed := l.owed()
	l.turn++
	for i := range owed {
		set := owed[(l.turn+i)%len(owed)]
		if shipped := set.NextTransfer(l.settings.Address, l.needs); shipped != nil {
			if setErr := l.addLoad(shipped); setErr != nil {
				err = errors.Join(err, fmt.Errorf("set %s: %w", set.Name, setErr))
			} else {
				l.shipped = append(l.shipped, shipped)
			}
		}
	}
	return err
}

func (l *load) addLoad(shipped *sets.Transfer) error {
	seenBy, path, _ := l.table.Forward(shipped.Trail, l.settings.Address)
	for !shipped.Done() && len(l.all) <= 1 {
		// Every pass takes one run, even if that needs several packets.
		limit := sets.AnySize
		if l.parcels > 0 {
			limit = wire.BlockWithin(l.maxSize - l.size)
		}
		run, fits, err := shipped.Next(limit)
		if err != nil || !fits {
			return err
		}
		l.hasChanges, l.parcels, l.runBytes = true, l.parcels+1, l.runBytes+len(run)
		if err := l.composer.ObjectBatch(change.SetName(shipped.Release.Set), shipped.Release.Text, run, seenBy, path, l.add); err != nil {
			return err
		}
	}
	return nil
}
