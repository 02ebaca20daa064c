package pack

import (
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A pass is one round of packing: the packets that it has filled, and what must be
// marked as sent once they are in the outbound.
type pass struct {
	*Packer
	packets
	composer *wire.Composer
	offers   *sets.OfferRule // nil to send objects without asking

	segments   []*segment // go before the first packet's own messages
	hasChanges bool       // the packets hold more than netmail
	urgent     bool       // the packets hold entries of the priority lane
	stretched  bool       // maxSize has been raised
	blocks     int        // how many blocks of objects the packets hold
	blockBytes int        // and their total size
	spooledAs  []string   // the names of the files, once they are in the outbound

	cursor    store.Cursor // after the last entry that was packed
	repairs   [][]byte
	netmail   []netmail.ItemID
	transfers []*sets.Transfer
}

func (p *Packer) newPass() *pass {
	now := p.now()
	to := p.settings.Address
	from := p.table.Local(to)
	header := pkt.Header{From: from, To: to, Created: now.UTC(), Password: p.settings.PacketPassword}
	return &pass{
		Packer:   p,
		packets:  packets{header: header, maxSize: p.settings.MaxBundleSize - archiveOverhead},
		composer: wire.NewComposer(from, to, now),
		cursor:   p.cursor.Cursor(),
	}
}

// gather fills the packets from the store. New changes go before repairs, so that
// a long repair delays none of them. Netmail goes last, so that a digest never
// arrives before the changes that it counts.
func (ps *pass) gather(tx *store.Tx) error {
	if err := ps.addSegments(tx); err != nil {
		return err
	}
	if len(ps.segments) == 0 {
		if err := ps.addNewChanges(tx); err != nil {
			return err
		}
	}
	if err := ps.addRepairs(tx); err != nil {
		return err
	}
	var err error
	ps.netmail, err = netmail.QueueOf(tx, ps.settings.Address).Peek(ps.maxSize, ps.add)
	return err
}

// addNewChanges adds the entries beyond the cursor, as far as they fit.
func (ps *pass) addNewChanges(tx *store.Tx) (err error) {
	first := ps.cursor.Seq
	ps.cursor = tx.Cursors.Follow(ps.cursor, ps.Sends, func(e *store.Entry) bool {
		err = ps.addChange(tx, e)
		if !ps.hasRoom() {
			taken := e.Seq - min(first, e.Seq)
			ps.stretch(taken, tx.Log.Head()-e.Seq)
		}
		return err == nil && ps.hasRoom()
	})
	return err
}

// stretch raises the size limit by half, once, if so few entries are left that
// they are not worth a file of their own.
func (ps *pass) stretch(taken, left uint64) {
	if ps.stretched || left > taken/3 {
		return
	}
	ps.maxSize = min(ps.maxSize+ps.maxSize/2, ps.settings.MaxBundleSize-archiveOverhead)
	ps.stretched = true
}

// forwarded is an entry with the trail that it goes to the link with.
type forwarded struct {
	store.Entry
	seenBy, path []pkt.NetNode
}

func (f *forwarded) compose(with *wire.Composer, into *packets) error {
	return with.Echomail(f.Name, f.Change, f.seenBy, f.path, into.add)
}

func (ps *pass) addChange(tx *store.Tx, e *store.Entry) error {
	var buffer [2]forwarded
	for _, f := range ps.appendForwarded(buffer[:0], tx, e) {
		ps.hasChanges = true
		if err := f.compose(ps.composer, &ps.packets); err != nil {
			return err
		}
	}
	return nil
}

// appendForwarded appends what the link is to get for an entry, if anything.
func (ps *pass) appendForwarded(list []forwarded, tx *store.Tx, e *store.Entry) []forwarded {
	seenBy, path, send := ps.table.Forward(e.Change.Trail, ps.settings.Address)
	if !send || !tx.Keys.Sendable(&e.Version) || ps.withholdsEntry(e) {
		return list
	}
	if statement := ps.laterStatement(tx, e); statement != nil {
		list = ps.appendForwarded(list, tx, statement)
	}
	return append(list, forwarded{*e, seenBy, path})
}

// laterStatement returns a statement that must be sent before a timed record, or
// nil. The timed entry still holds the record after that has been withdrawn, and a
// new node would serve it until the withdrawal arrived.
func (ps *pass) laterStatement(tx *store.Tx, e *store.Entry) *store.Entry {
	name, timed := e.Name.Untimed()
	if !timed || e.Withdrawn || !ps.Sends(name.Area()) {
		return nil
	}
	v, held := tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
	if !held || v.Seq < e.Seq {
		return nil
	}
	statement, _ := tx.Log.Entry(v.Seq)
	return &statement
}
