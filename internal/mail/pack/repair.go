package pack

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Repair asks for an entry to be sent to a link whatever its trail says.
// Repairs leave in the order of their bytes: leading areas, then as in the log.
type Repair [1 + 8]byte

// RepairOf returns the repair that sends v.
func RepairOf(tx *store.Tx, v *store.Version) Repair {
	var repair Repair
	if !tx.Rules().Leads(v.Name.Area()) {
		repair[0] = 1
	}
	binary.BigEndian.PutUint64(repair[1:], v.Seq)
	return repair
}

// Seq returns the place in the log of the entry to send.
func (r Repair) Seq() uint64 { return binary.BigEndian.Uint64(r[1:]) }

func repairsOf(tx *store.Tx, link pkt.Address) *store.Table {
	return tx.Table("repairs for " + link.String())
}

// PendingRepairs counts the repairs that are not packed yet.
func PendingRepairs(tx *store.Tx, link pkt.Address) int { return repairsOf(tx, link).Len() }

// QueueRepairs adds to a link's repairs. One that is queued already counts once.
func QueueRepairs(tx *store.Tx, link pkt.Address, repairs []Repair) {
	slices.SortFunc(repairs, func(a, b Repair) int { return bytes.Compare(a[:], b[:]) })
	pool := repairsOf(tx, link)
	for i := range repairs {
		pool.Put(repairs[i][:], nil)
	}
	tx.NotifyOnCommit()
}

// ResendAll makes a repair of everything that the link takes.
func (p *Packer) ResendAll() error {
	p.packing.Lock()
	defer p.packing.Unlock()
	for _, set := range p.sets() {
		set.ResendAll(p.settings.Address)
	}
	cursor := p.cursor.Cursor()
	err := p.store.Update(func(tx *store.Tx) error {
		var repairs []Repair
		cursor = store.Cursor{Seq: tx.Head(), Urgent: tx.Head()}
		for _, a := range tx.Areas() {
			if !p.Sends(a) {
				cursor.Skipped = append(cursor.Skipped, a)
				continue
			}
			for v := range tx.Versions(a) {
				if tx.Sendable(v) {
					repairs = append(repairs, RepairOf(tx, v))
				}
			}
		}
		QueueRepairs(tx, p.settings.Address, repairs)
		return nil
	})
	if err == nil {
		p.cursor.Move(cursor)
	}
	return err
}

func (l *load) addRepairs(tx *store.Tx) error {
	const maxPerPass = 20_000
	for key := range repairsOf(tx, l.settings.Address).All() {
		if !l.hasRoom() || len(l.repairs) == maxPerPass {
			break
		}
		l.repairs = append(l.repairs, bytes.Clone(key))
		// If the entry has been replaced, the cursor brings its successor.
		entry, ok := tx.Entry(Repair(key).Seq())
		if !ok || !l.Sends(entry.Name.Area()) {
			continue
		}
		// No trail, and a fresh MSGID, or a tosser on the way would drop it.
		entry.Change = change.Change{Form: entry.Form, Body: entry.Change.Body}
		if err := l.addChange(tx, &entry); err != nil {
			return err
		}
	}
	return nil
}
