package reconcile

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// memory is what the store keeps of the rounds with a peer.
type memory struct {
	Last          verdict   `json:"last"`
	LastAgreement time.Time `json:"last_agreement,omitzero"`
	// Matched is the store that was last found to lack nothing of the peer's
	// but what was on its way.
	Matched string         `json:"matched,omitempty"`
	Tries   map[string]try `json:"tries,omitempty"` // by echo tag
	// The peer once had the first Had entries, when the link had seen RefillsThen.
	Had         uint64 `json:"had,omitempty"`
	RefillsThen uint64 `json:"refills_then,omitempty"`

	Heard    time.Time      `json:"heard,omitzero"`
	Standing *Advertisement `json:"standing,omitempty"` // as it said then
	// Store is the peer's, and Owed the length of our log when we first heard of it.
	Store string `json:"store,omitempty"`
	Owed  uint64 `json:"owed,omitempty"`

	allowance
}

// allowance is shared by the peers behind a link, since all of them get what is
// resent to one.
type allowance struct {
	Repairs uint64    `json:"repairs"` // see mark
	Hour    time.Time `json:"hour,omitzero"`
	Resent  int       `json:"resent"` // since Hour
	// Refills counts the times that more than probes went through another tosser.
	Refills uint64 `json:"refills,omitempty"`
}

func (r *peer) linkKey() string { return "reconciliation with " + r.Link.String() }

func (r *peer) key() string {
	if r.address == r.Link {
		return r.linkKey()
	}
	return r.linkKey() + " for " + r.address.String()
}

func (r *peer) recall(tx *store.Tx) memory {
	m := store.Load[memory](tx, r.key())
	if r.address != r.Link {
		shared := store.Load[memory](tx, r.linkKey())
		if m.Heard.IsZero() && !r.caller && r.address == r.Peers[0] && !slices.Contains(r.Peers, r.Link) {
			m = shared // from when a link had one peer
		}
		m.allowance = shared.allowance
	}
	return m
}

func (r *peer) remember(tx *store.Tx, m memory) {
	store.Save(tx, r.key(), m)
	if r.address == r.Link {
		return
	}
	var shared memory
	if slices.Contains(r.Peers, r.Link) {
		shared = store.Load[memory](tx, r.linkKey())
	}
	shared.allowance = m.allowance
	store.Save(tx, r.linkKey(), shared)
}
