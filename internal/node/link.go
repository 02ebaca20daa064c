package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// firstRoundDelay is when a link first reconciles if this node never sees its
// sessions. On any other link, connecting opens a round sooner.
const firstRoundDelay = 2 * time.Second

// sessions is what a link needs of the mailer.
type sessions interface {
	Status(link pkt.Address) binkp.Status
	Wake(link pkt.Address)
	ExpectAnswer(link pkt.Address)
}

// nodeReports is what a link needs of the reports that other nodes have sent.
type nodeReports interface {
	SendersBy(link pkt.Address) []pkt.Address
	LinksTowards(node pkt.Address) []pkt.Address
	HasReached(tx *store.Tx, link pkt.Address) (heard, reached bool)
	OpenChannel(link pkt.Address, c heartbeat.Channel) *heartbeat.Inbox
}

// Link holds the parts that exchange mail with one neighbour.
type Link struct {
	*config.Link
	Packer     *pack.Packer
	Reconciler *reconcile.Reconciler
	AreaFix    *AreaFix
	// Offers says which transfers of sets are offered to the link before they are sent.
	Offers sets.OfferRule
	// Inbound is where our mailer leaves what the link sends. Nobody else's
	// mail gets there, which is how a packet's sender is proved.
	Inbound string

	transport neighbour.Transport
	store     *store.Store
	now       func() time.Time
	loop      *task.Loop
	outbound  *spool.Outbound
	inbound   *inbound
	mailer    sessions
	reports   nodeReports

	lastMail       atomic.Pointer[time.Time]
	lastChanges    atomic.Pointer[time.Time]
	hasCertificate atomic.Bool // its mail has brought a certificate
	capabilities   atomic.Pointer[cachedCapabilities]
}

// cachedCapabilities keeps a link's capabilities in memory, so that the packer need not
// read the store for each change.
type cachedCapabilities struct {
	neighbour.Capabilities
	replaced chan struct{} // closed when a peer writes again
}

// Neighbour returns what is known of the link now. The transaction must be read-only.
func (l *Link) Neighbour(tx *store.Tx) neighbour.Neighbour {
	n := l.neighbourWithoutReports(tx)
	n.AddReportSenders(l.reports.SendersBy(l.Address))
	return n
}

// neighbourWithoutReports is safe in a write transaction, where waiting for the
// lock on the node reports could deadlock.
func (l *Link) neighbourWithoutReports(tx *store.Tx) neighbour.Neighbour {
	n := l.neighbourInMemory()
	n.Peers = l.Reconciler.KnownPeers(tx)
	return n
}

// neighbourInMemory returns what is known without reading the store, which is
// all but the peers.
func (l *Link) neighbourInMemory() neighbour.Neighbour {
	session := l.mailer.Status(l.Address)
	n := neighbour.Neighbour{
		Address:          l.Address,
		Transport:        l.transport,
		Supplies:         !l.AcceptsNothing(),
		Narrowed:         l.IsNarrowed(),
		Connected:        session.Connected,
		ConnectedChanged: session.Since,
		CallFailed:       !session.LastErrorAt.IsZero(),
		GreetedAsCurrent: session.IsFnsrelay,
	}
	if last := l.lastChanges.Load(); last != nil {
		n.LastChanges = *last
	}
	if last := l.lastMail.Load(); last != nil {
		n.LastMail = *last
	}
	return n
}

// delivery gathers the evidence of whether the link has sent all that it has.
func (l *Link) delivery(tx *store.Tx) neighbour.Delivery {
	d := neighbour.Delivery{HasCertificate: l.hasCertificate.Load()}
	d.HasReport, d.MatchesReport = l.reports.HasReached(tx, l.Address)
	d.ExpectsCertificate = slices.ContainsFunc(tx.Index.Areas(), func(a change.Area) bool {
		return tx.Rules().HoldsKeys(a) && l.Accepts(a)
	})
	return d
}

// noteMail records that mail from the link has just been taken in.
func (l *Link) noteMail() { l.lastMail.Store(new(l.now())) }

// Capabilities returns what the link can take, and a channel that is closed
// when one of its peers next sends a reconciliation message.
func (l *Link) Capabilities() (current neighbour.Capabilities, replaced <-chan struct{}) {
	cached := l.capabilities.Load()
	return cached.Capabilities, cached.replaced
}

// TakesOptional reports whether an optional area can be sent to the link.
func (l *Link) TakesOptional(a change.Area) bool { return l.capabilities.Load().Takes(a) }

// TakesFormat2 reports whether a set's releases in tree format 2 can be sent to the link.
func (l *Link) TakesFormat2(a change.Area) bool { return l.capabilities.Load().TakesFormat2(a) }

// TakesSegments reports whether the link can be sent a hub's shared segments.
func (l *Link) TakesSegments() bool { return l.neighbourInMemory().TakesSegments() }

// IsConnected reports whether the built-in mailer has a session with the link.
func (l *Link) IsConnected() bool { return l.mailer.Status(l.Address).Connected }

// LiveSince returns when the current session with another fnsrelay node began, or zero if
// there is none. It implements reconcile.Session.
func (l *Link) LiveSince() time.Time {
	session := l.mailer.Status(l.Address)
	if !session.Connected || !session.IsFnsrelay {
		return time.Time{}
	}
	return session.Since
}

// SendRate returns how many bytes a second the link takes, or zero if that is unknown.
func (l *Link) SendRate() int64 { return l.mailer.Status(l.Address).SendRate }

// loadCapabilities reads what the link's peers have last advertised.
func (l *Link) loadCapabilities() error {
	return l.store.View(func(tx *store.Tx) error {
		old := l.capabilities.Swap(&cachedCapabilities{
			Capabilities: l.neighbourWithoutReports(tx).Capabilities(l.Names),
			replaced:     make(chan struct{}),
		})
		if old != nil {
			close(old.replaced)
		}
		return nil
	})
}

// handleReconcile takes a reconciliation message, which may advertise new capabilities.
func (l *Link) handleReconcile(mail netmail.Message) error {
	if err := l.Reconciler.Handle(mail); err != nil {
		return err
	}
	defer l.Wake()
	before, _ := l.Capabilities()
	if err := l.loadCapabilities(); err != nil {
		return err
	}
	held, err := l.store.Areas()
	if err != nil {
		return err
	}
	// The cursor has skipped what the link was not known to take, so a round has to send it.
	for _, a := range held {
		isOffered := a.IsOptional() && l.Sends(a)
		takesArea := l.TakesOptional(a) && !before.Takes(a)
		takesFormat := l.TakesFormat2(a) && !before.TakesFormat2(a)
		if isOffered && (takesArea || takesFormat) {
			l.Reconciler.Schedule(0)
			break
		}
	}
	return nil
}

// RequestRound opens a reconciliation round as soon as the link has taken its mail.
func (l *Link) RequestRound() {
	l.Reconciler.Schedule(0)
	l.Wake()
}

// Wake makes the link's task look for something to pack.
func (l *Link) Wake() { l.loop.Wake() }

// PackError returns why the link's task is stalled, or nil.
func (l *Link) PackError() error { return l.loop.Err() }

func (l *Link) wakeMailer() { l.mailer.Wake(l.Address) }

// run packs for the link, and opens its reconciliation rounds, until ctx ends.
func (l *Link) run(ctx context.Context) {
	l.Reconciler.Schedule(firstRoundDelay)
	swept := false
	step := func() (bool, error) {
		// A crash may have left files in the outbound that were never queued.
		if !swept {
			if err := l.outbound.Sweep(l.Address); err != nil {
				return false, ignoreBusy(err)
			}
			swept = true
		}
		progress, err := l.packOrReconcile()
		return progress && err == nil, ignoreBusy(err)
	}
	l.loop.Run(ctx, task.Steps{Step: step, EverySecond: l.Packer.Flush})
}

func (l *Link) packOrReconcile() (progress bool, err error) {
	if err := l.openRoundsForOffers(); err != nil {
		return false, err
	}
	progress, err = l.Packer.Pack()
	if progress {
		l.wakeMailer()
	} else if err == nil {
		err = l.Reconciler.OpenDueRounds()
	}
	return progress, err
}

// runOnce packs as much for the link as may be packed ahead.
func (l *Link) runOnce(ctx context.Context) error {
	err := ignoreBusy(l.Packer.FillWindow(ctx))
	l.wakeMailer()
	if err != nil {
		return fmt.Errorf("link %s: %w", l.Address, err)
	}
	return nil
}

// ignoreBusy drops the error that another mailer is in session with a link.
// That is no fault, and the log keeps the link's mail for later.
func ignoreBusy(err error) error {
	if errors.Is(err, spool.ErrBusy) {
		return nil
	}
	return err
}
