package heartbeat

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxRevocations is how many revocations a report may have. Any more are ignored.
const maxRevocations = 256

// A Revocation is an inviter's word that a node which it invited has lost its key. It
// counts only against reports that name that inviter, so a node decides for itself who
// may revoke it.
type Revocation struct {
	Address pkt.Address `json:"address"`
	// Successor is the node's present key. It is zero if the node is retired.
	Successor binkp.Fingerprint `json:"successor,omitzero"`
}

func (r *Report) revocations() []Revocation { return r.Revoked[:min(len(r.Revoked), maxRevocations)] }

func (e *entry) fingerprint() binkp.Fingerprint { return binkp.FingerprintOf(e.signer()) }

// applyRevocations drops the reports that inviters have revoked. It runs after every
// message, so the order in which reports arrive does not matter, and nor does a replay.
func (r *Registry) applyRevocations() {
	for _, inviter := range r.members {
		if !inviter.hasReported() {
			continue
		}
		for _, revocation := range inviter.Latest.report.revocations() {
			r.revoke(revocation, inviter.Latest)
		}
	}
}

// revoke applies a revocation from an inviter's report.
func (r *Registry) revoke(revocation Revocation, from *entry) {
	address := revocation.Address
	m := r.members[address]
	if !m.hasReported() || r.isOwn(address) {
		return
	}
	if pinned, _ := r.settings.Policy.CheckPin(address, m.Latest.signer()); pinned {
		return // This node's own config outranks the inviter.
	}
	inviter := from.fingerprint()
	isRevoked := func(e *entry) bool {
		return e != nil && e.report.Inviter == inviter && e.fingerprint() != revocation.Successor
	}
	switch {
	case revocation.Successor.IsZero() && r.isStillLinked(address):
		return
	case isRevoked(m.Latest) && m.Rival != nil && m.Rival.fingerprint() == revocation.Successor:
		r.members[address] = &member{Latest: m.Rival}
	case isRevoked(m.Latest):
		r.forgetSender(address, m)
		delete(r.members, address)
	case isRevoked(m.Rival):
		m.Rival = nil
	default:
		return
	}
	r.dirty[address] = true
	r.hasNews = true
}

// isStillLinked reports whether the config or some report names a node. Such a node
// may well go on working after its inviter has retired it. Retired nodes that are
// linked only to each other do not count, or their last reports would stay for ever.
func (r *Registry) isStillLinked(address pkt.Address) bool {
	seen := map[pkt.Address]bool{address: true}
	for queue := []pkt.Address{address}; len(queue) > 0; queue = queue[1:] {
		if slices.Contains(r.settings.Expected, queue[0]) {
			return true
		}
		for other, m := range r.members {
			if seen[other] || !m.hasReported() || !m.Latest.report.hasPeer(queue[0]) {
				continue
			}
			if r.isOwn(other) || !r.isRetired(other, m.Latest.report) {
				return true
			}
			seen[other] = true
			queue = append(queue, other)
		}
	}
	return false
}

// isRetired reports whether the inviter that a node's report names has retired it.
func (r *Registry) isRetired(address pkt.Address, report *Report) bool {
	for _, m := range r.members {
		if !m.hasReported() || !slices.Contains(m.Latest.report.revocations(), Revocation{Address: address}) {
			continue
		}
		if m.Latest.fingerprint() == report.Inviter {
			return true
		}
	}
	return false
}
