// Package reconcile finds and mends what store-and-forward has lost. Two
// neighbours compare digests by netmail, narrow a difference down to buckets
// and then to records, and send those again. docs/wire-format.md has the steps.
package reconcile

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Reconciler works one link. It is safe for concurrent use once its fields are
// set, and opens no round until it is told when.
type Reconciler struct {
	Link pkt.Address
	// Peers is the link itself, or the nodes behind it to open rounds with. Any
	// other node that asks through a link that is not a peer is answered.
	Peers   []pkt.Address
	Every   time.Duration
	Accepts store.Filter
	// Trust returns a text that changes with what the node would take.
	Trust    func(*store.Tx) string
	Standing func(*store.Tx) Advertisement

	Store  *store.Store
	Sets   *sets.Registry
	Packer *pack.Packer
	Post   *netmail.Router
	Log    *slog.Logger
	Now    func() time.Time

	mu    sync.Mutex
	peers []*peer // Peers, then those that have asked
}

// maxCallers bounds the nodes behind a link that are answered unasked.
const maxCallers = 256

func (r *Reconciler) all() []*peer {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, address := range r.Peers[min(len(r.peers), len(r.Peers)):] {
		r.peers = append(r.peers, &peer{Reconciler: r, address: address})
	}
	return r.peers
}

func (r *Reconciler) named() []*peer { return r.all()[:len(r.Peers)] }

// peerAt returns the peer that a letter is from, or nil if it gets no answer.
func (r *Reconciler) peerAt(address pkt.Address) *peer {
	r.all()
	r.mu.Lock()
	defer r.mu.Unlock()
	if i := slices.IndexFunc(r.peers, func(p *peer) bool { return p.address == address }); i >= 0 {
		return r.peers[i]
	}
	if address == r.Link || slices.Contains(r.Peers, r.Link) || len(r.peers) >= len(r.Peers)+maxCallers {
		return nil
	}
	r.peers = append(r.peers, &peer{Reconciler: r, address: address, caller: true})
	return r.peers[len(r.peers)-1]
}

// Handle takes the next step of the round that a letter belongs to.
func (r *Reconciler) Handle(letter netmail.Message) error {
	if p := r.peerAt(letter.From); p != nil {
		return p.handle(letter)
	}
	r.Log.Warn("ignored a request to reconcile; to allow it, name the sender in reconcile_with", "from", letter.From, "link", r.Link)
	return nil
}

// Schedule sets when the next rounds open.
func (r *Reconciler) Schedule(after time.Duration) {
	for _, p := range r.named() {
		p.schedule(after)
	}
}

// OpenDueRounds opens the rounds that are due once the link has taken all its mail, so
// that they never pile up for a link that is down.
func (r *Reconciler) OpenDueRounds() error {
	due := slices.DeleteFunc(slices.Clone(r.named()), func(p *peer) bool { return !p.isDue() })
	if len(due) == 0 {
		return nil
	}
	busy, err := store.Read(r.Store, func(tx *store.Tx) bool {
		return r.isBusy(tx) || netmail.QueueOf(tx, r.Link).Len() > 0
	})
	if err != nil || busy {
		return err
	}
	if spooled, err := r.Packer.Spooled(); err != nil || len(spooled) > 0 {
		return err
	}
	for _, p := range due {
		err = errors.Join(err, p.open(""))
	}
	return err
}

// Open starts a round with each peer now, at the operator's request.
func (r *Reconciler) Open() (err error) {
	for _, p := range r.named() {
		err = errors.Join(err, p.open("operator"))
	}
	return err
}

// isBusy reports whether so much is unsent that a comparison would say nothing.
func (r *Reconciler) isBusy(tx *store.Tx) bool {
	return r.hasBacklog(tx) || pack.PendingRepairs(tx, r.Link) > 0
}

func (r *Reconciler) hasBacklog(tx *store.Tx) bool {
	const trickle = 1000
	return tx.Log.Head() > r.Packer.Position()+trickle
}
