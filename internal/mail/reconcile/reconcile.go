// Package reconcile finds and repairs what store-and-forward has lost. Two
// neighbours compare digests by netmail, narrow a difference down to buckets
// and then to records, and send those again. One such conversation is a round.
// docs/internals/wire-format.md has its steps.
package reconcile

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Advertiser supplies what a node says of itself in each message to a link.
type Advertiser interface {
	Advertisement(tx *store.Tx, link pkt.Address) neighbour.Advertisement
	// Trust returns a text that changes whenever the node may accept something
	// from the link that it rejected before.
	Trust(tx *store.Tx, link pkt.Address) string
}

// Session describes the link's session.
type Session interface {
	// LiveSince returns when the current session began, or zero if there is none or
	// the other side is not a node that sends reports.
	LiveSince() time.Time
}

// Reconciler runs the rounds over one link. It is safe for concurrent use once
// its fields are set, and opens no round until Schedule or Open is called.
type Reconciler struct {
	Link pkt.Address
	// Peers is the link itself, or the nodes behind it to open rounds with. If
	// the link is not itself a peer, any other node behind it is answered too.
	Peers    []pkt.Address
	Interval time.Duration
	// IdleInterval, if it is longer, replaces Interval while the link has been sent
	// nothing new. The pauses for a peer that is silent or disagrees grow up to it.
	IdleInterval time.Duration
	// SessionInterval, if it is longer, replaces Interval after an agreement, while
	// the link has been sent nothing new and its Session has gone on unbroken.
	SessionInterval time.Duration
	Session         Session
	Accepts         store.Filter

	Advertiser Advertiser
	Store      *store.Store
	Sets       *sets.Registry
	Packer     *pack.Packer
	Router     *netmail.Router
	Log        *slog.Logger
	Now        func() time.Time

	mu    sync.Mutex
	peers []*peer // one for each of Peers, then the nodes that have asked
}

// maxUnconfigured bounds the nodes that are answered without being in Peers.
const maxUnconfigured = 256

// allPeers returns the configured peers, followed by those that have asked.
func (r *Reconciler) allPeers() []*peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.initPeers()
	return r.peers
}

// initPeers makes the configured peers on first use. The caller holds r.mu.
func (r *Reconciler) initPeers() {
	if len(r.peers) > 0 {
		return
	}
	for _, address := range r.Peers {
		r.peers = append(r.peers, &peer{Reconciler: r, address: address, configured: true})
	}
}

func (r *Reconciler) configuredPeers() []*peer { return r.allPeers()[:len(r.Peers)] }

func (r *Reconciler) longestPause() time.Duration { return max(r.Interval, r.IdleInterval) }

// linkIsPeer is false if the link is another tosser, with the peers behind it.
func (r *Reconciler) linkIsPeer() bool { return slices.Contains(r.Peers, r.Link) }

// peerAt returns the peer with an address, or nil if that node gets no response.
func (r *Reconciler) peerAt(address pkt.Address) *peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.initPeers()
	for _, p := range r.peers {
		if p.address == address {
			return p
		}
	}
	isFull := len(r.peers) >= len(r.Peers)+maxUnconfigured
	if address == r.Link || r.linkIsPeer() || isFull {
		return nil
	}
	p := &peer{Reconciler: r, address: address}
	r.peers = append(r.peers, p)
	return p
}

// Handle takes the next step of the round that a message belongs to.
func (r *Reconciler) Handle(mail netmail.Message) error {
	p := r.peerAt(mail.From)
	if p == nil {
		r.Log.Warn("ignored a request to reconcile; to allow it, name the sender in reconcile_with",
			"from", mail.From, "link", r.Link)
		return nil
	}
	return p.handle(mail)
}

// Schedule sets when the next rounds open.
func (r *Reconciler) Schedule(after time.Duration) {
	for _, p := range r.configuredPeers() {
		p.schedule(after)
	}
}

// OpenDueRounds opens the rounds that are due. It waits until the link has taken
// all its mail, so that rounds never pile up for a link that is down.
func (r *Reconciler) OpenDueRounds() error {
	var due []*peer
	for _, p := range r.configuredPeers() {
		if p.isDue() {
			due = append(due, p)
		}
	}
	if len(due) == 0 {
		return nil
	}
	busy, err := store.Read(r.Store, func(tx *store.Tx) bool {
		return r.isBusy(tx) || netmail.QueueOf(tx, r.Link).Len() > 0
	})
	if err != nil || busy {
		return err
	}
	spooled, err := r.Packer.Spooled()
	if err != nil || len(spooled) > 0 {
		return err
	}
	return openRounds(due, "")
}

// Open starts a round with each peer now, at the operator's request.
func (r *Reconciler) Open() error {
	return openRounds(r.configuredPeers(), "operator")
}

func openRounds(peers []*peer, request string) error {
	var errs []error
	for _, p := range peers {
		errs = append(errs, p.open(request))
	}
	return errors.Join(errs...)
}

// isBusy reports whether so much is unsent that a comparison would say nothing.
func (r *Reconciler) isBusy(tx *store.Tx) bool {
	return r.hasBacklog(tx) || pack.PendingRepairs(tx, r.Link) > 0
}

// hasBacklog ignores the few entries that a steady stream always leaves unpacked.
func (r *Reconciler) hasBacklog(tx *store.Tx) bool {
	const maxUnpacked = 1000
	return tx.Log.Head() > r.Packer.Position()+maxUnpacked
}
