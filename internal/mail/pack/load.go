package pack

import (
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// load is what one pass takes from the store.
type load struct {
	*Packer
	packets
	composer *wire.Composer

	pieces             []*piece // ahead of the first packet's own messages
	hasChanges, urgent bool
	stretched          bool
	spooledAs          []string
	cursor             store.Cursor
	repairs            [][]byte
	netmail            []netmail.ItemID
	shipped            []*sets.Transfer
	parcels, runBytes  int
}

func (p *Packer) newLoad() *load {
	now, from := p.now(), p.table.Local(p.settings.Address)
	header := pkt.Header{From: from, To: p.settings.Address, Created: now.UTC(), Password: p.settings.PacketPassword}
	return &load{Packer: p, composer: wire.NewComposer(from, p.settings.Address, now), cursor: p.cursor.Cursor(),
		packets: packets{header: header, maxSize: p.settings.MaxBundleSize - archiveOverhead}}
}

// gather puts new changes ahead of repairs, so that a long repair delays none,
// and netmail last, so that a digest never overtakes the changes that it counts.
func (l *load) gather(tx *store.Tx) error {
	err := l.addPieces(tx)
	if err == nil && len(l.pieces) == 0 {
		first := l.cursor.Seq
		l.cursor = tx.Follow(l.cursor, l.Sends, func(e *store.Entry) bool {
			if err = l.addChange(tx, e); !l.hasRoom() {
				l.stretch(e.Seq-min(first, e.Seq), tx.Head()-e.Seq)
			}
			return err == nil && l.hasRoom()
		})
	}
	if err == nil {
		err = l.addRepairs(tx)
	}
	if err == nil {
		l.netmail, err = netmail.QueueOf(tx, l.settings.Address).Peek(l.maxSize, l.add)
	}
	return err
}

// stretch makes half as much room again if few entries are left, since those are
// not worth a file of their own.
func (l *load) stretch(taken, left uint64) {
	if left <= taken/3 && !l.stretched {
		l.maxSize, l.stretched = min(l.maxSize+l.maxSize/2, l.settings.MaxBundleSize-archiveOverhead), true
	}
}

// forwarded is an entry with the trail that it goes to the link with.
type forwarded struct {
	store.Entry
	seenBy, path []pkt.NetNode
}

func (f *forwarded) compose(with *wire.Composer, into *packets) error {
	return with.Echomail(f.Name, f.Change, f.seenBy, f.path, into.add)
}

func (l *load) addChange(tx *store.Tx, e *store.Entry) error {
	var room [2]forwarded
	for _, f := range l.appendDue(room[:0], tx, e) {
		l.hasChanges = true
		if err := f.compose(l.composer, &l.packets); err != nil {
			return err
		}
	}
	return nil
}

// appendDue appends what the link is to get for an entry, if anything.
func (l *load) appendDue(due []forwarded, tx *store.Tx, e *store.Entry) []forwarded {
	seenBy, path, send := l.table.Forward(e.Change.Trail, l.settings.Address)
	if !send || !tx.Sendable(&e.Version) || l.withholds(e.Name.Area()) {
		return due
	}
	if statement := l.laterStatement(tx, e); statement != nil {
		due = l.appendDue(due, tx, statement)
	}
	return append(due, forwarded{*e, seenBy, path})
}

// laterStatement goes before a timed record. That still holds the record when
// it has been withdrawn since, and a new node would serve it meanwhile.
func (l *load) laterStatement(tx *store.Tx, e *store.Entry) *store.Entry {
	name, timed := e.Name.Untimed()
	if !timed || e.Withdrawn || !l.Sends(name.Area()) {
		return nil
	}
	v, held := tx.Statement(name, tx.StatementKey(name.Area()))
	if !held || v.Seq < e.Seq {
		return nil
	}
	statement, _ := tx.Entry(v.Seq)
	return &statement
}
