// Package pack turns what a link has not had yet into bundles in the outbound:
// the log beyond its cursor, repairs, and netmail.
package pack

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Settings says what to pack for a link, and how.
type Settings struct {
	Address        pkt.Address
	Sends          store.Filter
	Hold           bool // file the mail as held
	PacketPassword string
	Packing        Packing
	MaxBundleSize  int // counted before compression
	// Stock says that another mailer carries the link's mail. It cannot ask for
	// more during a call, so all that is due must lie in the outbound.
	Stock bool
	// Line, if our own mailer works the link, says whether it is in session and
	// how many bytes a second it takes, or zero.
	Line func() (open bool, rate int64)

	Sets *sets.Shelf
	// TakesSet narrows Sends to the sets that the link is known to take.
	TakesSet store.Filter
}

// Packer packs for one link. It is safe for concurrent use.
type Packer struct {
	settings Settings
	table    *route.Table
	store    *store.Store
	outbound *spool.Outbound
	now      func() time.Time

	packing sync.Mutex
	names   namer
	sealed  string // the last file that merging would not improve
	turn    int    // of the sets
	cursor  *store.Bookmark

	shrinkage float64           // of the last large packet
	lastBulk  time.Time         // when that was packed
	begunAt   map[string]uint64 // where the cursor stood before each waiting file
	rushed    []uint64          // the last entries that went in urgent files
}

// New returns a Packer that goes on from where the link's last one stopped.
func New(settings Settings, table *route.Table, st *store.Store, outbound *spool.Outbound, now func() time.Time) (*Packer, error) {
	p := &Packer{settings: settings, table: table, store: st, outbound: outbound, now: now, shrinkage: 1, begunAt: map[string]uint64{},
		names: newNamer(table.Local(settings.Address), settings.Address)}
	var err error
	p.cursor, err = st.OpenBookmark("cursor of link "+settings.Address.String(), p.Sends)
	return p, err
}

// Sends reports whether changes in the area are packed for the link.
func (p *Packer) Sends(a change.Area) bool { return p.settings.Sends(a) }

// Position returns how far the log has been packed.
func (p *Packer) Position() uint64 { return p.cursor.Cursor().Seq }

// Flush saves the cursor. Without it a restart packs some changes twice.
func (p *Packer) Flush() error { return p.cursor.Flush() }

// Spooled returns our files that wait for the link.
func (p *Packer) Spooled() ([]spool.Item, error) { return p.outbound.Own(p.settings.Address) }

// Pack packs about one bundle, unless the window is full. It reports whether
// it got anywhere, in which case there may be more to do.
func (p *Packer) Pack() (progress bool, err error) { return p.pack(true) }

// FillWindow packs until the window is full or nothing is left.
func (p *Packer) FillWindow(ctx context.Context) error {
	return p.cursor.CatchUp(ctx, p.Pack)
}

// Overfill is Pack without the window, for mail that is carried by hand.
func (p *Packer) Overfill() (progress bool, err error) { return p.pack(false) }

func (p *Packer) pack(withinWindow bool) (progress bool, err error) {
	p.packing.Lock()
	defer p.packing.Unlock()
	if due, err := store.Read(p.store, p.hasWork); err != nil || !due {
		return false, err
	}
	size := p.settings.MaxBundleSize
	if withinWindow {
		spooled, err := p.Spooled()
		if err != nil {
			return false, err
		}
		if rushed, err := p.rush(spooled); err != nil || rushed {
			return rushed, err
		}
		if room, err := p.makeRoom(spooled); err != nil || !room {
			return false, err
		}
		size = p.sizeForLine()
	}
	load := p.newLoad()
	load.maxSize = size - archiveOverhead
	defer load.release()
	if err := p.store.View(load.gather); err != nil {
		return false, err
	}
	setErr := load.addParcels() // which holds up nothing else
	if err := p.spool(load); err != nil {
		return false, err
	}
	for _, name := range load.spooledAs {
		p.begunAt[name] = p.Position()
	}
	p.cursor.Move(load.cursor)
	for _, shipped := range load.shipped {
		shipped.Spooled()
	}
	return len(load.all) > 0 || setErr == nil, errors.Join(setErr, p.unqueue(load))
}

func (p *Packer) unqueue(load *load) error {
	if len(load.repairs) == 0 && len(load.netmail) == 0 {
		return nil
	}
	return p.store.Update(func(tx *store.Tx) error {
		netmail.QueueOf(tx, p.settings.Address).Remove(load.netmail)
		repairs := repairsOf(tx, p.settings.Address)
		for _, key := range load.repairs {
			repairs.Delete(key)
		}
		return nil
	})
}

func (p *Packer) hasWork(tx *store.Tx) bool {
	return p.Position() < tx.Head() || PendingRepairs(tx, p.settings.Address) > 0 || netmail.QueueOf(tx, p.settings.Address).Len() > 0 ||
		len(p.owed()) > 0
}

// load is what one pass takes from the store.
type load struct {
	*Packer
	packets
	composer *wire.Composer

	hasChanges, urgent bool
	spooledAs          []string
	cursor             store.Cursor
	repairs            [][]byte
	netmail            []netmail.Ticket
	shipped            []*sets.Load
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
func (l *load) gather(tx *store.Tx) (err error) {
	first, stretched := l.cursor.Seq, min(l.maxSize+l.maxSize/2, l.settings.MaxBundleSize-archiveOverhead)
	l.cursor = tx.Follow(l.cursor, l.Sends, func(e *store.Entry) bool {
		// A short rest is not worth a file of its own.
		if err = l.addChange(tx, e); !l.hasRoom() && first+3*(tx.Head()-e.Seq) <= e.Seq {
			l.maxSize = stretched
		}
		return err == nil && l.hasRoom()
	})
	if err == nil {
		err = l.addRepairs(tx)
	}
	if err == nil {
		l.netmail, err = netmail.QueueOf(tx, l.settings.Address).Peek(l.maxSize, l.add)
	}
	return err
}

func (l *load) addChange(tx *store.Tx, e *store.Entry) error {
	seenBy, path, send := l.table.Forward(e.Change.Trail, l.settings.Address)
	if !send || !tx.Sendable(&e.Version) || l.withholds(e.Name.Area()) {
		return nil
	}
	if err := l.addLaterStatement(tx, e); err != nil {
		return err
	}
	l.hasChanges = true
	return l.composer.Echomail(e.Name, e.Change, seenBy, path, l.add)
}

// addLaterStatement goes before a timed record. That still holds the record when
// it has been withdrawn since, and a new node would serve it meanwhile.
func (l *load) addLaterStatement(tx *store.Tx, e *store.Entry) error {
	name, timed := e.Name.Due()
	if !timed || e.Withdrawn || !l.Sends(name.Area()) {
		return nil
	}
	v, held := tx.Statement(name, tx.StatementKey(name.Area()))
	if !held || v.Seq < e.Seq {
		return nil
	}
	statement, _ := tx.Entry(v.Seq)
	return l.addChange(tx, &statement)
}
