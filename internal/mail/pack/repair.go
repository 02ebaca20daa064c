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
// Repairs are sent in the order of their bytes: certificates first, then log order.
type Repair [1 + 8]byte

// RepairOf returns the repair that sends v.
func RepairOf(tx *store.Tx, v *store.Version) Repair {
	var repair Repair
	if !tx.Rules().HoldsKeys(v.Name.Area()) {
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
	table := repairsOf(tx, link)
	for i := range repairs {
		table.Put(repairs[i][:], nil)
	}
	tx.NotifyOnCommit()
}

// ResendAll queues a repair for everything that is sent to the link.
func (p *Packer) ResendAll() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, set := range p.sets() {
		set.Sender(p.settings.Address).ResendAll()
	}
	cursor := p.cursor.Cursor()
	err := p.store.Update(func(tx *store.Tx) error {
		var repairs []Repair
		cursor = store.Cursor{Seq: tx.Log.Head(), Certificates: tx.Log.Head()}
		for _, a := range tx.Index.Areas() {
			if !p.Sends(a) {
				cursor.Skipped = append(cursor.Skipped, a)
				continue
			}
			for v := range tx.Index.Versions(a) {
				if tx.Keys.Sendable(v) {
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

func (ps *pass) addRepairs(tx *store.Tx) error {
	const maxPerPass = 20_000
	for key := range repairsOf(tx, ps.settings.Address).All() {
		if !ps.hasRoom() || len(ps.repairs) == maxPerPass {
			break
		}
		ps.repairs = append(ps.repairs, bytes.Clone(key))
		// If the entry has been replaced, the cursor brings its successor.
		entry, ok := tx.Log.Entry(Repair(key).Seq())
		if !ok || !ps.Sends(entry.Name.Area()) {
			continue
		}
		// Clear the trail and the MSGID, or a tosser on the way would drop it as a duplicate.
		entry.Change = change.Change{Form: entry.Form, Body: entry.Change.Body}
		if err := ps.addChange(tx, &entry); err != nil {
			return err
		}
	}
	return nil
}
