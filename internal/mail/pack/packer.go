// Package pack turns what a link has not had yet into bundles in the outbound:
// the log beyond its cursor, repairs, and netmail.
package pack

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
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

	// Pieces, on a hub, returns what its links share if this one may, or nil.
	Pieces func() *SegmentCache

	Sets *sets.Registry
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
	cursor  *store.SavedCursor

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
	p.cursor, err = st.OpenCursor("cursor of link "+settings.Address.String(), p.Sends)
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

// PackPastWindow is Pack without the window, for mail that is carried by hand.
func (p *Packer) PackPastWindow() (progress bool, err error) { return p.pack(false) }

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
