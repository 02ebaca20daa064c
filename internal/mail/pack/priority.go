package pack

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A change in the priority lane does not wait behind a backlog. It leaves in a
// file of its own, of crash flavour, which the mailer sends next and the
// receiver tosses at once.

// packPriority packs the entries of the priority lane, if a backlog would delay them.
func (p *Packer) packPriority(spooled []spool.Item) (packed bool, err error) {
	delivered := p.deliveredUpTo(spooled)
	if !p.mayPackPriority(spooled) {
		return false, nil
	}
	ps := p.newPass()
	defer ps.release()
	ps.urgent = true
	err = p.store.View(func(tx *store.Tx) error {
		packed = tx.Priority.HasPending(ps.cursor) && p.hasBacklog(tx, spooled)
		if !packed {
			return nil
		}
		return ps.addPriorityLane(tx, delivered)
	})
	if err == nil && packed {
		err = p.spool(ps)
	}
	if err != nil {
		p.sentWithPriority = nil
		return false, err
	}
	p.cursor.Move(ps.cursor)
	return packed, nil
}

func (ps *pass) addPriorityLane(tx *store.Tx, delivered uint64) (err error) {
	ps.cursor = tx.Priority.Follow(ps.cursor, ps.Sends, func(e *store.Entry, selected bool) bool {
		if selected {
			err = ps.addPrerequisite(tx, e, delivered)
			if err == nil {
				err = ps.addWithPriority(tx, e)
			}
		}
		return err == nil && ps.hasRoom()
	})
	return err
}

func (p *Packer) mayPackPriority(spooled []spool.Item) bool {
	isDown := p.settings.Session != nil && !p.settings.Session.IsConnected()
	return !isDown && p.mayQueueUrgent(spooled)
}

func (p *Packer) mayQueueUrgent(spooled []spool.Item) bool {
	if countUrgent(spooled) >= window {
		return false
	}
	// Crash mail would make another mailer call a link whose mail is held.
	return p.settings.Session != nil || p.settings.ExternalMailer && !p.settings.Hold
}

// hasBacklog reports whether a change would be delayed if it waited for its turn.
func (p *Packer) hasBacklog(tx *store.Tx, spooled []spool.Item) bool {
	const (
		ownMailerBacklog   = 64 << 10
		otherMailerBacklog = 4 << 20 // Less than this goes in one short call.
	)
	waiting := totalSize(spooled)
	if p.settings.ExternalMailer {
		return waiting > otherMailerBacklog
	}
	return waiting > ownMailerBacklog || tx.Cursors.HasBacklog(p.Position()) || p.receiverMayBeBusy()
}

// receiverMayBeBusy reports whether a large bundle was packed so recently that it
// may still wait in the receiver's inbound.
func (p *Packer) receiverMayBeBusy() bool {
	const busyAfterBulk = 30 * time.Second
	return p.now().Sub(p.lastBulk) < busyAfterBulk
}

func countUrgent(spooled []spool.Item) (count int) {
	for _, item := range spooled {
		if item.Flavour == spool.Crash {
			count++
		}
	}
	return count
}

// deliveredUpTo returns how far the log is known to have left the outbound. It
// also forgets the positions of the files that have left.
func (p *Packer) deliveredUpTo(spooled []spool.Item) uint64 {
	delivered := p.Position()
	waiting := map[string]uint64{}
	for _, item := range spooled {
		if item.Flavour != spool.Crash && HasChanges(item) {
			waiting[item.Name] = p.positionBefore[item.Name]
			delivered = min(delivered, p.positionBefore[item.Name])
		}
	}
	p.positionBefore = waiting
	return delivered
}

// addPrerequisite adds the record that an entry needs, if that may still be in the
// backlog. It does not add certificates, since a record can wait for its key at
// the receiver.
func (ps *pass) addPrerequisite(tx *store.Tx, e *store.Entry, delivered uint64) error {
	name, follows := change.Follows(tx.Rules(), e.Name)
	if !follows || e.Form != change.Record || !ps.Sends(name.Area()) {
		return nil
	}
	v, held := tx.Index.Record(name)
	if !held {
		return nil
	}
	hasArrived := v.Seq <= delivered && !ps.receiverMayBeBusy()
	if hasArrived || slices.Contains(ps.sentWithPriority, v.Seq) {
		return nil
	}
	first, _ := tx.Log.Entry(v.Seq)
	return ps.addWithPriority(tx, &first)
}

func (ps *pass) addWithPriority(tx *store.Tx, e *store.Entry) error {
	const remembered = 64
	excess := max(0, len(ps.sentWithPriority)-remembered)
	ps.sentWithPriority = append(ps.sentWithPriority[excess:], e.Seq)
	return ps.addChange(tx, e)
}

// sizeForLink returns a bundle size that the link can send in a moment, because an
// urgent file has to wait for the file that is being sent.
func (p *Packer) sizeForLink() int {
	const (
		sendSeconds       = 0.25
		minSize           = 128 << 10
		sizeAtUnknownRate = 1 << 20
		// A hub raises the size toward hubSize. Each file costs syncs, which a hub pays
		// for every link. A busy hub also measures its links as slow, and would
		// otherwise make ever more files.
		hubSize = 640 << 10
	)
	if p.settings.Session == nil {
		return p.settings.MaxBundleSize
	}
	size := float64(sizeAtUnknownRate)
	if rate := p.settings.Session.SendRate(); rate > 0 {
		size = float64(rate) * sendSeconds
		scaledByLinks := size * float64(len(p.table.Links)) / wire.FewLinks
		size = max(size, min(hubSize, scaledByLinks))
		size = max(minSize, size*p.compressionRatio)
	}
	return int(min(size, float64(p.settings.MaxBundleSize)))
}

// noteCompression remembers how well a large packet compressed, and when it was packed.
func (p *Packer) noteCompression(packetSize, fileSize int) {
	const large = 100 << 10
	if packetSize >= large {
		p.compressionRatio = float64(packetSize) / float64(fileSize)
		p.lastBulk = p.now()
	}
}
