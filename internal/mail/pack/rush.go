package pack

import (
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A change in the express lane does not wait behind a backlog. It leaves in a
// file of its own, of crash flavour, which the mailer sends next and the
// receiver tosses at once.

// rush packs what is in the express lane, if anything would hold that up.
func (p *Packer) rush(spooled []spool.Item) (rushed bool, err error) {
	delivered := p.deliveredUpTo(spooled)
	if !p.mayRush(spooled) {
		return false, nil
	}
	l := p.newLoad()
	defer l.release()
	l.urgent = true
	err = p.store.View(func(tx *store.Tx) (err error) {
		if rushed = tx.HasPriority(l.cursor) && p.hasBacklog(tx, spooled); !rushed {
			return nil
		}
		l.cursor = tx.FollowPriority(l.cursor, l.Sends, func(e *store.Entry, taken bool) bool {
			if taken {
				err = errors.Join(l.addPrerequisite(tx, e, delivered), l.addRushed(tx, e))
			}
			return err == nil && l.hasRoom()
		})
		return err
	})
	if err == nil && rushed {
		err = p.spool(l)
	}
	if err != nil {
		p.rushed = nil
		return false, err
	}
	p.cursor.Move(l.cursor)
	return rushed, nil
}

func (p *Packer) mayRush(spooled []spool.Item) bool {
	if countUrgent(spooled) >= window {
		return false
	}
	if p.settings.Line == nil {
		return p.settings.Stock && !p.settings.Hold // crash mail would make that mailer call
	}
	open, _ := p.settings.Line()
	return open
}

func (p *Packer) hasBacklog(tx *store.Tx, spooled []spool.Item) bool {
	const bytes, stock = 64 << 10, 4 << 20
	var waiting int64
	for _, item := range spooled {
		waiting += item.Size
	}
	if p.settings.Stock {
		return waiting > stock // less goes in one short call
	}
	// What is sent may still wait in the receiver's inbound.
	return waiting > bytes || tx.HasBacklog(p.Position()) || p.now().Sub(p.lastBulk) < bulkLingers
}

// bulkLingers is how long after a full bundle the receiver may be busy with such.
const bulkLingers = 30 * time.Second

func countUrgent(spooled []spool.Item) (count int) {
	for _, item := range spooled {
		if item.Flavour == spool.Crash {
			count++
		}
	}
	return count
}

// deliveredUpTo returns how far the log is known to have left the outbound.
func (p *Packer) deliveredUpTo(spooled []spool.Item) uint64 {
	delivered, waiting := p.Position(), map[string]uint64{}
	for _, item := range spooled {
		if item.Flavour != spool.Crash && HasChanges(item) {
			waiting[item.Name] = p.begunAt[item.Name]
			delivered = min(delivered, p.begunAt[item.Name])
		}
	}
	p.begunAt = waiting
	return delivered
}

// addPrerequisite takes along what an entry needs, if that may be among what it
// overtakes. A record can wait for its key at the other end, so keys stay.
func (l *load) addPrerequisite(tx *store.Tx, e *store.Entry, delivered uint64) error {
	name, follows := change.Follows(tx.Rules(), e.Name)
	if !follows || e.Form != change.Record || !l.Sends(name.Area()) {
		return nil
	}
	v, held := tx.Record(name)
	if !held || v.Seq <= delivered && l.now().Sub(l.lastBulk) >= bulkLingers || slices.Contains(l.rushed, v.Seq) {
		return nil
	}
	first, _ := tx.Entry(v.Seq)
	return l.addRushed(tx, &first)
}

func (l *load) addRushed(tx *store.Tx, e *store.Entry) error {
	const remembered = 64
	l.rushed = append(l.rushed[max(0, len(l.rushed)-remembered):], e.Seq)
	return l.addChange(tx, e)
}

// sizeForLine returns a size of bundle that is on the line for a moment only,
// since an urgent file has to wait for the one that has been begun.
func (p *Packer) sizeForLine() int {
	const moment, least, untried = 0.25, 128 << 10, 1 << 20
	// Each file costs syncs, which a hub pays for every link. And a busy hub
	// measures its lines as slow, so that it would make ever more files.
	const worthItsSyncs = 640 << 10
	if p.settings.Line == nil {
		return p.settings.MaxBundleSize
	}
	size := float64(untried)
	if _, rate := p.settings.Line(); rate > 0 {
		size = float64(rate) * moment
		size = max(size, min(worthItsSyncs, size*float64(len(p.table.Links))/wire.FewLinks))
		size = max(least, size*p.shrinkage)
	}
	return int(min(size, float64(p.settings.MaxBundleSize)))
}

func (p *Packer) noteShrinkage(packet, file int) {
	if packet >= 100<<10 {
		p.shrinkage, p.lastBulk = float64(packet)/float64(file), p.now()
	}
}
