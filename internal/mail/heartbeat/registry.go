package heartbeat

import (
	"crypto/ed25519"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Policy is what the config says of other nodes and of their areas.
type Policy interface {
	// CheckPin says whether a key is pinned for an address, and whether it is this one.
	CheckPin(node pkt.Address, key ed25519.PublicKey) (pinned, matches bool)
	// Accepts reports whether an area may come in at all.
	Accepts(change.Area) bool
}

// Settings is what a Registry needs to know of its node.
type Settings struct {
	Addresses []pkt.Address
	// Expected lists the nodes that are unknown, not absent, until they report.
	Expected []pkt.Address
	Policy   Policy
}

// Registry holds the latest report of every node. It is safe for concurrent use.
// Reports are kept in memory and saved now and then, since the next heartbeat
// makes up for any that a crash loses. A new node's key is saved at once.
type Registry struct {
	settings Settings
	store    *store.Store
	now      func() time.Time
	started  time.Time
	tail     *tailReader

	// newPublisher is set by the report of a publisher that this node has never
	// caught up with. The Reporter then checks at once whether it has.
	newPublisher atomic.Bool
	// sendable is signalled when there may be reports to pass on.
	sendable chan struct{}

	mu       sync.Mutex
	members  map[pkt.Address]*member // by main address, this node included
	dirty    map[pkt.Address]bool    // the members that have changed since the last flush
	hasNews  bool                    // one of them has more than a heartbeat to save
	savedAt  time.Time
	state    savedState
	outboxes map[pkt.Address]*outbox // by link
}

// savedState is what the store keeps of a Registry besides its members.
type savedState struct {
	// Sequence numbers the reports in the order in which they were accepted.
	Sequence uint64 `json:"sequence"`
	// Sent is the Sequence up to which each recipient has been sent reports.
	Sent map[pkt.Address]uint64 `json:"sent"`
	// SentAt is when each recipient was last sent any.
	SentAt map[pkt.Address]time.Time `json:"sent_at"`
	// Reached is the Reached of this node's reports.
	Reached map[pkt.Address]time.Time `json:"reached"`
	// Exempt has, for each publisher, the areas that Reached does not cover.
	Exempt map[pkt.Address][]string `json:"exempt,omitempty"`
	// Checkpoints has those of each publisher, by area.
	Checkpoints map[pkt.Address]map[string]checkpoint `json:"checkpoints,omitempty"`
	// Senders gives the link by which each node has itself sent reports.
	Senders map[pkt.Address]pkt.Address `json:"senders"`
}

// member is what a Registry holds of one node.
type member struct {
	Latest *entry `json:"latest,omitempty"`
	// Rival is the latest report under another key than the node's own.
	Rival *entry `json:"rival,omitempty"`
	// Twins is when two runs of the node were last found to overlap.
	Twins time.Time `json:"twins,omitzero"`
	// Forgotten hides the node, and its reports up to that time.
	Forgotten time.Time `json:"forgotten,omitzero"`

	// target is the report of a publisher that this node is catching up with.
	target *Report
}

// hasReported is false of a nil member.
func (m *member) hasReported() bool { return m != nil && m.Latest != nil }

// hasAddress reports whether the node's latest report lists an address.
func (m *member) hasAddress(address pkt.Address) bool {
	return m.hasReported() && m.Latest.report.hasAddress(address)
}

// entries returns the latest report and the rival, if there are any.
func (m *member) entries() []*entry {
	return slices.DeleteFunc([]*entry{m.Latest, m.Rival}, func(e *entry) bool { return e == nil })
}

// entry is a report as it arrived.
type entry struct {
	Sealed   []byte      `json:"sealed"`
	At       time.Time   `json:"at"`
	From     pkt.Address `json:"from,omitzero"`
	Link     pkt.Address `json:"link,omitzero"`
	Sequence uint64      `json:"sequence"`
	News     uint64      `json:"news"` // the Sequence at which the node last said something new
	// ViaHub is set if the report has come through another program's hub, so that
	// the next may take until its HubEvery.
	ViaHub bool `json:"via_hub,omitempty"`

	report *Report
	delta  delta
}

func (e *entry) signer() ed25519.PublicKey { return signerOf(e.Sealed) }

func (e *entry) isFresh(now time.Time) bool { return e.received().isFresh(now) }

func (e *entry) received() *Received {
	return &Received{Report: e.report, At: e.At, Link: e.Link, ViaHub: e.ViaHub}
}

// These names are part of the stored format.
const (
	stateKey  = "roll call"
	tableName = "node reports"
)

// NewRegistry loads the saved reports from the store.
func NewRegistry(settings Settings, st *store.Store, now func() time.Time) (*Registry, error) {
	r := &Registry{
		settings: settings,
		store:    st,
		now:      now,
		started:  now(),
		savedAt:  now(),
		sendable: make(chan struct{}, 1),
		outboxes: map[pkt.Address]*outbox{},
		members:  map[pkt.Address]*member{},
		dirty:    map[pkt.Address]bool{},
	}
	err := st.View(func(tx *store.Tx) error {
		r.tail = newTailReader(tx.Log.Head())
		r.state = store.Load[savedState](tx, stateKey)
		for key, value := range tx.Table(tableName).All() {
			address, err := pkt.ParseAddress(string(key))
			if m := decodeMember(value); err == nil && m != nil {
				r.members[address] = m
			}
		}
		return nil
	})
	if r.state.Sent == nil {
		r.state.Sent = map[pkt.Address]uint64{}
		r.state.Senders = map[pkt.Address]pkt.Address{}
	}
	if r.state.SentAt == nil {
		r.state.SentAt = map[pkt.Address]time.Time{}
	}
	return r, err
}

// decodeMember returns nil for a damaged value. The node's next report replaces it.
func decodeMember(value []byte) *member {
	var m member
	if json.Unmarshal(value, &m) != nil {
		return nil
	}
	for _, e := range m.entries() {
		e.report, _ = read(e.Sealed)
		if e.report == nil {
			return nil
		}
	}
	return &m
}

// Flush saves what has changed.
func (r *Registry) Flush() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.flush()
}

// These bound what a crash forgets. Heartbeats are saved rarely, since they are
// all that an idle node would write, and the next ones replace them.
const (
	saveNewsEvery       = 30 * time.Second
	saveHeartbeatsEvery = 15 * time.Minute
)

// flushIfDue is Flush, if what has changed has waited long enough.
func (r *Registry) flushIfDue() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	interval := saveHeartbeatsEvery
	if r.hasNews {
		interval = saveNewsEvery
	}
	if r.now().Sub(r.savedAt).Abs() < interval {
		return nil
	}
	r.savedAt = r.now()
	return r.flush()
}

func (r *Registry) flush() error {
	if len(r.dirty) == 0 {
		return nil
	}
	err := r.store.Update(func(tx *store.Tx) error {
		for address := range r.dirty {
			m := r.members[address]
			if m == nil {
				tx.Table(tableName).Delete([]byte(address.String()))
				continue
			}
			value, err := json.Marshal(m)
			if err != nil {
				return err
			}
			tx.Table(tableName).Put([]byte(address.String()), value)
		}
		store.Save(tx, stateKey, r.state)
		return nil
	})
	if err == nil {
		clear(r.dirty)
		r.hasNews = false
	}
	return err
}

// wakeSender never blocks.
func (r *Registry) wakeSender() {
	select {
	case r.sendable <- struct{}{}:
	default:
	}
}

func (r *Registry) isOwn(address pkt.Address) bool {
	return slices.Contains(r.settings.Addresses, address)
}

// find returns the main address and the member of the node that has an address.
// If there is no such node, it returns the address as given, and nil.
func (r *Registry) find(address pkt.Address) (pkt.Address, *member) {
	if m := r.members[address]; m != nil {
		return address, m
	}
	for main, m := range r.members {
		if m.hasAddress(address) {
			return main, m
		}
	}
	return address, nil
}

// others returns the latest report of every other node, in order of address.
func (r *Registry) others() []*Report {
	var reports []*Report
	for address, m := range r.members {
		if m.hasReported() && !r.isOwn(address) {
			reports = append(reports, m.Latest.report)
		}
	}
	slices.SortFunc(reports, func(a, b *Report) int { return a.address().Compare(b.address()) })
	return reports
}

// evidence returns a snapshot for Judge, which stays valid as more reports arrive.
func (r *Registry) evidence(own *Report) Evidence {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := Evidence{
		Now:       r.now(),
		Own:       own,
		Expected:  r.settings.Expected,
		Forgotten: map[pkt.Address]bool{},
	}
	for _, report := range r.others() {
		m := r.members[report.address()]
		received := m.Latest.received()
		received.HasRival = m.Rival != nil
		received.Contender = r.contender(report.address(), m.Latest.signer())
		received.Twins = m.Twins
		e.Others = append(e.Others, received)
	}
	for address, m := range r.members {
		if !m.Forgotten.IsZero() {
			e.Forgotten[address] = true
		}
	}
	return e
}

// CheckKey says whether a key may speak for a node. known is false if the node
// has no pin and has never reported.
func (r *Registry) CheckKey(node pkt.Address, key ed25519.PublicKey) (known, matches bool) {
	if pinned, matches := r.settings.Policy.CheckPin(node, key); pinned {
		return true, matches
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(node)
	if !m.hasReported() {
		return false, false
	}
	return true, m.Latest.signer().Equal(key) && r.contender(node, key) == nil
}

// contender returns the report of a node that claims an address under another
// key than the one given. It returns nil if there is none, or that key is pinned.
func (r *Registry) contender(address pkt.Address, key ed25519.PublicKey) *Report {
	if _, matches := r.settings.Policy.CheckPin(address, key); matches {
		return nil
	}
	for _, m := range r.members {
		if m.hasAddress(address) && !m.Latest.signer().Equal(key) {
			return m.Latest.report
		}
	}
	return nil
}

// Reports reports whether the Registry holds a report of a node.
func (r *Registry) Reports(node pkt.Address) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, m := r.find(node)
	return m.hasReported()
}

// SendersBy returns the nodes that have sent reports by a link.
func (r *Registry) SendersBy(link pkt.Address) []pkt.Address {
	r.mu.Lock()
	defer r.mu.Unlock()
	var senders []pkt.Address
	for sender, by := range r.state.Senders {
		if by == link {
			senders = append(senders, sender)
		}
	}
	slices.SortFunc(senders, pkt.Address.Compare)
	return senders
}

// Forget hides a node until it reports again. If the node already reports
// under a new key, Forget accepts that key instead, and returns true.
func (r *Registry) Forget(node pkt.Address) (rekeyed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	node, m := r.find(node)
	rekeyed = m != nil && m.Rival != nil
	if rekeyed {
		r.members[node] = &member{Latest: m.Rival}
	} else {
		r.members[node] = &member{Forgotten: r.now()}
		r.forgetSender(node, m)
	}
	r.dirty[node] = true
	return rekeyed, r.flush()
}

// forgetSender stops reports from being sent to a node, whose member may be nil.
func (r *Registry) forgetSender(node pkt.Address, m *member) {
	maps.DeleteFunc(r.state.Senders, func(sender, _ pkt.Address) bool {
		return sender == node || m.hasAddress(sender)
	})
}
