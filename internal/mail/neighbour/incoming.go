package neighbour

import (
	"slices"
	"time"
)

const (
	// contactTime is how long a node that has just started waits for a link to get
	// in touch. It is the longest that a neighbour pauses between calls.
	contactTime = time.Minute
	// fetchPause is how long a session may bring no changes before it is taken to
	// have none, if no round of reconciliation has said so.
	fetchPause = 10 * time.Second
)

// IsAwaited reports whether a node that started at the given time should still
// wait for its first contact with the link. Mail may have piled up there while
// the node was down. A link that cannot be reached is not waited for.
func (n Neighbour) IsAwaited(started, now time.Time) bool {
	if !n.Supplies || n.Transport == ByHand || n.CallFailed {
		return false
	}
	hasHadSession := !n.ConnectedChanged.IsZero()
	wasHeard := slices.ContainsFunc(n.Peers, func(p Peer) bool { return p.Heard.After(started) })
	if hasHadSession || wasHeard || !n.LastMail.IsZero() {
		return false
	}
	return now.Sub(started) < contactTime
}

// IsDelivering reports whether the link may be in the middle of delivering mail
// that has piled up for this node.
func (n Neighbour) IsDelivering(now time.Time) bool {
	if !n.Supplies {
		return false
	}
	if !n.Connected {
		// Another mailer, or an operator with a stick, delivers one file after another.
		return n.Transport != OwnMailer && now.Sub(n.LastChanges) < quietPeriod
	}
	if n.hasAgreedSince(n.ConnectedChanged) {
		return false
	}
	pause := fetchPause
	if !n.reconciles() {
		pause = quietPeriod
	}
	return now.Sub(n.ConnectedChanged) < pause || now.Sub(n.LastChanges) < pause
}

// hasAgreedSince reports whether every configured peer has agreed with this node
// since a time. Agreement with a peer that is bootstrapping does not count.
func (n Neighbour) hasAgreedSince(since time.Time) bool {
	for _, peer := range n.ConfiguredPeers() {
		isBootstrapping := peer.Advertisement != nil && peer.Advertisement.Bootstrapping
		if isBootstrapping || !peer.LastAgreement.After(since) {
			return false
		}
	}
	return n.reconciles()
}
