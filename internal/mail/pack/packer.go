// Package pack turns what a link has not had yet into bundles in the outbound:
// the log beyond its cursor, repairs, and netmail.
package pack

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Session is the built-in mailer's connection to a link.
type Session interface {
	// IsConnected reports whether the link is in session now.
	IsConnected() bool
	// SendRate returns how many bytes a second the link takes, or zero if that is unknown.
	SendRate() int64
}

// Capabilities says what the node at the other end of a link is known to take.
// The answers can change while the Packer runs.
type Capabilities interface {
	// TakesOptional reports whether an optional area can be sent to the link.
	TakesOptional(change.Area) bool
	// TakesFormat2 reports whether a set's releases in tree format 2 can be sent to the link.
	TakesFormat2(change.Area) bool
	// TakesSegments reports whether the link takes messages that are composed once
	// for all links, and so are not addressed to it.
	TakesSegments() bool
	// IsSeeding reports whether the link wants only the pages of a set's first release.
	IsSeeding(release.Name) bool
}

// Settings says what to pack for a link, and how.
type Settings struct {
	Address        pkt.Address
	Sends          store.Filter
	Hold           bool // file the mail as held
	PacketPassword string
	Packing        Packing
	MaxBundleSize  int // counted before compression
	// ExternalMailer says that another mailer carries the link's mail. It cannot ask for
	// more during a call, so everything must be in the outbound beforehand.
	ExternalMailer bool
	// Session is nil unless our own mailer carries the link's mail.
	Session      Session
	Capabilities Capabilities

	// Segments is the cache that a hub's links share. It is nil on any other node.
	Segments *SegmentCache
	Sets     *sets.Registry
	// Offers is nil if no transfer is offered before it is sent.
	Offers *sets.OfferRule
}

// Packer packs for one link. It is safe for concurrent use.
type Packer struct {
	settings Settings
	table    *route.Table
	store    *store.Store
	outbound *spool.Outbound
	now      func() time.Time

	mu         sync.Mutex
	names      namer
	mergedUpTo string // the last file that merging would not improve
	setTurn    int    // rotates which set is packed first
	cursor     *store.SavedCursor

	compressionRatio float64           // of the last large packet
	lastBulk         time.Time         // when that packet was packed
	positionBefore   map[string]uint64 // where the cursor stood before each waiting file
	sentWithPriority []uint64          // the last entries that went in urgent files
}

// New returns a Packer that goes on from where the link's last one stopped.
func New(settings Settings, table *route.Table, st *store.Store, outbound *spool.Outbound, now func() time.Time) (*Packer, error) {
	p := &Packer{
		settings:         settings,
		table:            table,
		store:            st,
		outbound:         outbound,
		now:              now,
		names:            newNamer(table.Local(settings.Address), settings.Address),
		compressionRatio: 1,
		positionBefore:   map[string]uint64{},
	}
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

// Pack packs about one bundle, unless the window (the limit on files that may wait in the
// link's outbound) is full. It reports whether it made progress, in which case there may
// be more to do.
func (p *Packer) Pack() (progress bool, err error) { return p.pack(withinWindow) }

// FillWindow packs until the window is full or nothing is left.
func (p *Packer) FillWindow(ctx context.Context) error {
	return p.cursor.CatchUp(ctx, p.Pack)
}

// PackPastWindow is Pack without the window, for mail that is carried by hand.
func (p *Packer) PackPastWindow() (progress bool, err error) { return p.pack(pastWindow) }

// PackAppending adds queued mail to an outbound that already has files waiting, even if
// the window is full. If the result is one new file with only netmail, it is merged into
// the previous file, so that the number of files does not grow.
func (p *Packer) PackAppending() error {
	before, err := p.Spooled()
	if err != nil || len(before) == 0 {
		return err
	}
	if _, err := p.PackPastWindow(); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	after, err := p.Spooled()
	if err != nil {
		return err
	}
	added := len(before) // the index of the new file
	if len(after) != added+1 || HasChanges(after[added]) {
		return nil
	}
	return p.merge(after[added-1:])
}

// SendUrgent puts netmail in the outbound now, before all that is not packed yet,
// and whether or not the window is full.
func (p *Packer) SendUrgent(m *pkt.Message) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	pass := p.newPass()
	defer pass.release()
	if err := pass.add(m); err != nil {
		return err
	}
	return p.spool(pass)
}

// windowMode says whether packing stops when the window is full.
type windowMode int

const (
	withinWindow windowMode = iota
	pastWindow
)

func (p *Packer) pack(mode windowMode) (progress bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	offers := p.settings.Offers
	if mode == pastWindow {
		// Mail that is carried by hand cannot wait for an answer.
		offers = nil
		for _, set := range p.sets() {
			p.sender(set).GoAhead()
		}
	}
	if hasWork, err := store.Read(p.store, p.hasWork); err != nil || !hasWork {
		return false, err
	}
	size := p.settings.MaxBundleSize
	if mode == withinWindow {
		spooled, err := p.Spooled()
		if err != nil {
			return false, err
		}
		if err := p.packRetractions(spooled); err != nil {
			return false, err
		}
		packed, err := p.packPriority(spooled)
		if err != nil || packed {
			return packed, err
		}
		room, err := p.makeRoom(spooled)
		if err != nil || !room {
			return false, err
		}
		size = p.sizeForLink()
	}
	pass := p.newPass()
	pass.offers = offers
	pass.maxSize = size - archiveOverhead
	defer pass.release()
	if err := p.store.View(pass.gather); err != nil {
		return false, err
	}
	// A set that fails must not hold up the rest of the mail.
	setErr := pass.addObjects()
	if err := p.spool(pass); err != nil {
		return false, err
	}
	for _, name := range pass.spooledAs {
		p.positionBefore[name] = p.Position()
	}
	p.cursor.Move(pass.cursor)
	for _, transfer := range pass.transfers {
		transfer.Spooled()
	}
	progress = len(pass.all) > 0 || setErr == nil
	err = p.dequeue(pass)
	return progress, errors.Join(setErr, err)
}

// dequeue removes the repairs and netmail that a pass has spooled from their queues.
func (p *Packer) dequeue(pass *pass) error {
	if len(pass.repairs) == 0 && len(pass.netmail) == 0 {
		return nil
	}
	return p.store.Update(func(tx *store.Tx) error {
		netmail.QueueOf(tx, p.settings.Address).Remove(pass.netmail)
		repairs := repairsOf(tx, p.settings.Address)
		for _, key := range pass.repairs {
			repairs.Delete(key)
		}
		return nil
	})
}

func (p *Packer) hasWork(tx *store.Tx) bool {
	link := p.settings.Address
	return p.Position() < tx.Log.Head() ||
		PendingRepairs(tx, link) > 0 ||
		netmail.QueueOf(tx, link).Len() > 0 ||
		len(p.pendingSets()) > 0
}

// wants reports whether an entry is one to send to the link.
func (p *Packer) wants(tx *store.Tx, e *store.Entry) bool {
	a := e.Name.Area()
	return p.needs(e.Change.Trail) && p.Sends(a) && !p.withholdsEntry(e) && tx.Keys.Sendable(&e.Version)
}

// Backlog counts the changes and repairs that are not packed yet, and says
// when the oldest change was stored.
func (p *Packer) Backlog(tx *store.Tx) (count int, oldest time.Time) {
	count, oldest = tx.Cursors.Backlog(p.cursor.Cursor(), func(e *store.Entry) bool { return p.wants(tx, e) })
	count += PendingRepairs(tx, p.settings.Address)
	count += len(p.pendingSets())
	return count, oldest
}

// Progress reports whether an entry is for the link, and whether it has been packed.
func (p *Packer) Progress(tx *store.Tx, e *store.Entry) (wanted, packed bool) {
	return p.wants(tx, e), tx.Cursors.Passed(p.cursor.Cursor(), &e.Version)
}

// Unpacked calls found for each version that Backlog counts.
func (p *Packer) Unpacked(tx *store.Tx, found func(*store.Version)) {
	for e := range tx.Log.After(p.Position()) {
		if wanted, packed := p.Progress(tx, e); wanted && !packed {
			found(&e.Version)
		}
	}
	for key := range repairsOf(tx, p.settings.Address).All() {
		if e, ok := tx.Log.Entry(Repair(key).Seq()); ok {
			found(&e.Version)
		}
	}
	for _, set := range p.pendingSets() {
		if v, ok := tx.Index.Record(change.SetName(set.Name)); ok {
			found(&v)
		}
	}
}
