package reconcile

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/budget"
)

// savedState is what the store keeps of the rounds with a peer.
type savedState struct {
	Last          verdict   `json:"last"`
	LastAgreement time.Time `json:"last_agreement,omitzero"`
	// MatchedStoreID is the ID that our store had when it was last found to lack
	// nothing of the peer's, apart from changes in transit.
	MatchedStoreID string `json:"matched,omitempty"`
	// Attempts has the latest repairs of each area, by echo tag.
	Attempts map[string]attempt `json:"tries,omitempty"`
	// SetProbes has the probe that is awaited for each set.
	SetProbes map[release.Name]setProbe `json:"set_probes,omitempty"`
	// Confirmed is the position up to which the peer was last found to have our
	// log, and RefillsAtConfirmed the value of Refills at that time.
	Confirmed          uint64 `json:"had,omitempty"`
	RefillsAtConfirmed uint64 `json:"refills_then,omitempty"`

	// Heard is when the peer's last message came. Advertisement and StoreID are
	// from that message.
	Heard         time.Time                `json:"heard,omitzero"`
	Advertisement *neighbour.Advertisement `json:"standing,omitempty"`
	StoreID       string                   `json:"store,omitempty"`
	// HeadAtFirstContact is the length of our log when we first saw that StoreID.
	HeadAtFirstContact uint64 `json:"owed,omitempty"`

	linkState
}

// linkState is shared by the peers behind a link, since all of them get what is
// resent to one.
type linkState struct {
	// RepairBatches counts the times that repairs have been queued.
	RepairBatches uint64 `json:"repairs"`
	resentChanges
	// Refills counts the times that repairs other than probes were sent through
	// another tosser. See loss.go.
	Refills uint64 `json:"refills,omitempty"`
	// SetRefills counts the same for the objects of sets.
	SetRefills uint64 `json:"set_refills,omitempty"`
}

// resentChanges is a budget.Hourly under the names that it has in the store.
type resentChanges struct {
	Start time.Time `json:"hour,omitzero"`
	Count int64     `json:"resent"`
}

func (s *linkState) resent() *budget.Hourly { return (*budget.Hourly)(&s.resentChanges) }

func (p *peer) linkKey() string { return "reconciliation with " + p.Link.String() }

func (p *peer) key() string {
	if p.isDirect() {
		return p.linkKey()
	}
	return p.linkKey() + " for " + p.address.String()
}

func (p *peer) load(tx *store.Tx) savedState {
	state := store.Load[savedState](tx, p.key())
	if p.isDirect() {
		return state
	}
	shared := store.Load[savedState](tx, p.linkKey())
	// An older node had one peer for a link, and kept its state under the link's key.
	isFirstPeer := p.configured && p.address == p.Peers[0]
	if state.Heard.IsZero() && isFirstPeer && !p.linkIsPeer() {
		return shared
	}
	state.linkState = shared.linkState
	return state
}

func (p *peer) save(tx *store.Tx, state savedState) {
	store.Save(tx, p.key(), state)
	if p.isDirect() {
		return
	}
	var shared savedState
	if p.linkIsPeer() {
		shared = store.Load[savedState](tx, p.linkKey())
	}
	shared.linkState = state.linkState
	store.Save(tx, p.linkKey(), shared)
}

// disagreement says what the last round found wrong, if anything.
func (s *savedState) disagreement() string {
	if s.Last.Repaired > 0 {
		return fmt.Sprintf("digests differed and %s had to be resent; the next comparison will confirm that",
			problem.Plural(s.Last.Repaired, "change"))
	}
	return s.Last.Conflict
}

// KnownPeers returns what the rounds have shown of each configured peer, and
// then of each other node that has asked for one.
func (r *Reconciler) KnownPeers(tx *store.Tx) []neighbour.Peer {
	storeID := tx.Generation().ID
	var peers []neighbour.Peer
	for _, p := range r.allPeers() {
		state := p.load(tx)
		peers = append(peers, neighbour.Peer{
			Address:       p.address,
			Configured:    p.configured,
			Heard:         state.Heard,
			Advertisement: state.Advertisement,
			LastAgreement: state.LastAgreement,
			Disagreement:  p.disagreementWith(&state),
			Matched:       state.MatchedStoreID == storeID,
		})
	}
	return peers
}

// Outcome says when all the configured peers had last agreed, and what the last
// rounds found wrong, if anything.
func (r *Reconciler) Outcome(tx *store.Tx) (lastAgreement time.Time, disagreement string) {
	for i, p := range r.configuredPeers() {
		state := p.load(tx)
		if i == 0 || state.LastAgreement.Before(lastAgreement) {
			lastAgreement = state.LastAgreement
		}
		disagreement = cmp.Or(disagreement, p.disagreementWith(&state))
	}
	return lastAgreement, cmp.Or(disagreement, r.withheldRelease())
}
