package heartbeat

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Settings is what a Roll needs to know of its node.
type Settings struct {
	Addresses     []pkt.Address
	Name, Version string
	Every         time.Duration
	Key           ed25519.PrivateKey
	// Expected lists the nodes that are unknown, not absent, until they report.
	Expected []pkt.Address
	// Pin says whether the config pins a key for an address, and whether it is this one.
	Pin func(pkt.Address, ed25519.PublicKey) (pinned, matches bool)
	// Observe returns the node's problems, notes and links, given the areas
	// that exist anywhere. The roll adds the digests.
	Observe func(areas []change.Area) (State, error)
	// Accepts says which areas may come in at all.
	Accepts store.Filter
	// Published returns the areas whose changes are entered on this node.
	Published func(*store.Tx) []change.Area
	// Meanwhile returns what an area shows while its latest change waits for its
	// time, or nil.
	Meanwhile func(change.Area) *uint64
	// Correspondents returns the nodes that take reports.
	Correspondents func() []Recipient
}

// Registry holds the latest report of every node. It is safe for concurrent use.
// Reports are kept in memory and saved now and then, since the next heartbeat
// makes up for any that a crash loses; a node's key is saved at once.
type Registry struct {
	Settings
	store *store.Store
	post  *netmail.Router
	now   func() time.Time

	mu      sync.Mutex
	members map[pkt.Address]*member
	memory
	dirty  map[pkt.Address]bool
	sentAt map[pkt.Address]time.Time

	stirred atomic.Bool // a publisher has been heard that was not reached before

	tending  sync.Mutex // guards the rest
	run      string
	started  time.Time
	head     uint64    // at the last look
	moved    time.Time // when that last changed
	observed time.Time
	saved    time.Time
}

// memory is what the store keeps of a roll besides its members.
type memory struct {
	Sequence uint64                    `json:"sequence"` // counts the reports taken
	Sent     map[pkt.Address]uint64    `json:"sent"`     // how far each correspondent has had them
	Reached  map[pkt.Address]time.Time `json:"reached"`
	// Senders gives the link by which each node has itself sent reports.
	Senders map[pkt.Address]pkt.Address `json:"senders"`
}

// member is one node.
type member struct {
	Latest *heard `json:"latest,omitempty"`
	// Rival is the latest report under another key than the node's own.
	Rival *heard `json:"rival,omitempty"`
	// Twins is when two runs were last found to overlap.
	Twins time.Time `json:"twins,omitzero"`
	// Forgotten hides the node, and its reports up to that time.
	Forgotten time.Time `json:"forgotten,omitzero"`

	chased *Report // the oldest that this node has yet to catch up with
}

// heard is a report as it arrived.
type heard struct {
	Sealed   []byte      `json:"sealed"`
	At       time.Time   `json:"at"`
	From     pkt.Address `json:"from,omitzero"`
	Link     pkt.Address `json:"link,omitzero"`
	Sequence uint64      `json:"sequence"`
	News     uint64      `json:"news"` // the Sequence at which it last said something new

	report *Report
}

const memoryKey, poolName = "roll call", "node reports"

// New loads the roll from the store.
func New(settings Settings, st *store.Store, post *netmail.Router, now func() time.Time) (*Registry, error) {
	r := &Registry{Settings: settings, store: st, post: post, now: now, run: rand.Text()[:12], started: now(), saved: now(),
		members: map[pkt.Address]*member{}, dirty: map[pkt.Address]bool{}, sentAt: map[pkt.Address]time.Time{}}
	err := st.View(func(tx *store.Tx) error {
		r.memory = store.Load[memory](tx, memoryKey)
		for key, value := range tx.Table(poolName).All() {
			var m member
			address, err := pkt.ParseAddress(string(key))
			if err == nil && json.Unmarshal(value, &m) == nil && m.Latest.decode() && m.Rival.decode() {
				r.members[address] = &m
			}
		}
		return nil
	})
	if r.Sent == nil {
		r.Sent, r.Senders = map[pkt.Address]uint64{}, map[pkt.Address]pkt.Address{}
	}
	return r, err
}

func (h *heard) decode() bool {
	if h == nil {
		return true
	}
	h.report, _ = read(h.Sealed)
	return h.report != nil
}

// Flush saves what has changed.
func (r *Registry) Flush() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.flush()
}

func (r *Registry) flush() error {
	if len(r.dirty) == 0 {
		return nil
	}
	err := r.store.Update(func(tx *store.Tx) error {
		for address := range r.dirty {
			if m := r.members[address]; m != nil {
				value, err := json.Marshal(m)
				if err != nil {
					return err
				}
				tx.Table(poolName).Put([]byte(address.String()), value)
			}
		}
		store.Save(tx, memoryKey, r.memory)
		return nil
	})
	if err == nil {
		clear(r.dirty)
	}
	return err
}

// find returns the member that has an address, as its main one if any does.
func (r *Registry) find(address pkt.Address) (pkt.Address, *member) {
	if m := r.members[address]; m != nil {
		return address, m
	}
	for main, m := range r.members {
		if m.Latest != nil && slices.Contains(m.Latest.report.Addresses, address) {
			return main, m
		}
	}
	return address, nil
}

// CheckKey says whether a key may speak for a node. known is false if the node
// has no pin and has never reported.
func (r *Registry) CheckKey(node pkt.Address, key ed25519.PublicKey) (known, matches bool) {
	if pinned, matches := r.Pin(node, key); pinned {
		return true, matches
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, m := r.find(node); m != nil && m.Latest != nil {
		return true, signerOf(m.Latest.Sealed).Equal(key) && r.contender(node, key) == nil
	}
	return false, false
}

// contender returns the report of a node that has an address too, under another
// key, or nil. A pin settles the matter.
func (r *Registry) contender(address pkt.Address, key ed25519.PublicKey) *Report {
	if _, matches := r.Pin(address, key); matches {
		return nil
	}
	for _, m := range r.members {
		if h := m.Latest; h != nil && slices.Contains(h.report.Addresses, address) && !signerOf(h.Sealed).Equal(key) {
			return h.report
		}
	}
	return nil
}

// Reports reports whether a node has been heard to report.
func (r *Registry) Reports(node pkt.Address) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(node)
	return m != nil && m.Latest != nil
}

// SendersBy returns the nodes that have sent reports by a link.
func (r *Registry) SendersBy(link pkt.Address) (senders []pkt.Address) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for sender, by := range r.Senders {
		if by == link {
			senders = append(senders, sender)
		}
	}
	slices.SortFunc(senders, pkt.Address.Compare)
	return senders
}

// Forget retires a node. If it reports under a new key, that becomes its key
// and Forget returns true; if it ever reports again, it is back.
func (r *Registry) Forget(node pkt.Address) (rekeyed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	node, m := r.find(node)
	if rekeyed = m != nil && m.Rival != nil; rekeyed {
		r.members[node] = &member{Latest: m.Rival}
	} else {
		r.members[node] = &member{Forgotten: r.now()}
		maps.DeleteFunc(r.Senders, func(sender, _ pkt.Address) bool {
			return sender == node || m != nil && m.Latest != nil && slices.Contains(m.Latest.report.Addresses, sender)
		})
	}
	r.dirty[node] = true
	return rekeyed, r.flush()
}
