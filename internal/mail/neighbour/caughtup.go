package neighbour

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// quietPeriod is how long a link that cannot be asked must have sent nothing
	// before its delivery counts as complete.
	quietPeriod = 3 * time.Second
	// deadlockTimeout is how long a stale publisher waits for neighbours that are
	// bootstrapping too. In a ring of such nodes, nothing else would end the wait.
	deadlockTimeout = 10 * time.Minute
)

// Local is the state of this node while it is bootstrapping.
type Local struct {
	Now    time.Time
	Uptime time.Duration
	// InCommand is true if a command is asking. It has done all that it is going
	// to do, so there is no point in waiting for more mail.
	InCommand bool

	Empty bool // the store holds nothing
	// OthersAreEmpty is true if the reports of all other nodes show the same.
	OthersAreEmpty bool
	// Stale is true if the store was wiped or restored, and false if it is new.
	Stale bool
	// ChangedSinceStale is true if a change has been stored since then.
	ChangedSinceStale bool
	// HasUnverified is true if changes are waiting for a certificate.
	HasUnverified bool

	HasPublished    bool // some area has had a change published on this node
	HasSources      bool
	HasUnreadSource bool // a source directory has yet to be read in full
	IsReadingSource bool // such a source is running
}

// Delivery is the evidence of whether a link has sent all that it has.
type Delivery struct {
	// HasReport is true if a report has come from the link since this node
	// started, and MatchesReport if the store has all that the report lists.
	HasReport     bool
	MatchesReport bool

	// ExpectsCertificate is true if the store has an area of certificates that
	// the link may send, and HasCertificate if the link has sent one.
	ExpectsCertificate bool
	HasCertificate     bool
}

// HasCaughtUp reports whether a node has enough evidence to stop bootstrapping.
func HasCaughtUp(local Local, neighbours []Neighbour) bool {
	if local.waitsForSource() {
		return false
	}
	suppliers := suppliersAmong(neighbours)
	if len(suppliers) == 0 {
		// There is nobody to ask. A stale store with no source either is trusted
		// again at the operator's next change.
		return !local.Stale || local.HasSources || local.ChangedSinceStale
	}
	if local.HasPublished && !local.Stale {
		return true
	}
	for _, n := range widest(suppliers) {
		if n.hasDelivered(local) || n.matchesCaughtUpPeer(local) {
			return true
		}
	}

	// Every supplier may be bootstrapping too. Then it is enough to have all that
	// they have, once they can get no more or a publisher stops waiting for them.
	for _, n := range suppliers {
		if n.hasDelivered(local) {
			continue
		}
		if !n.isMatched() {
			return false
		}
		if n.mayGetMore(local) && !local.breaksDeadlock() {
			return false
		}
	}
	return true
}

// IsAlone reports whether a bootstrapping node can get nothing more except from
// the one peer of a link. It is the value of Advertisement.Alone for that link.
func IsAlone(local Local, neighbours []Neighbour, link pkt.Address) bool {
	if local.HasUnreadSource {
		return false
	}
	for _, n := range neighbours {
		switch {
		case n.Address == link:
			if len(n.ConfiguredPeers()) > 1 {
				return false
			}
		case n.Supplies:
			if !n.isMatched() || n.mayGetMore(local) {
				return false
			}
		}
	}
	return true
}

// waitsForSource reports whether a source must be read before the node has caught
// up. A command on a new store waits only for a source that a daemon is reading,
// because otherwise the wait would never end.
func (l Local) waitsForSource() bool {
	if l.InCommand && !l.Stale {
		return l.IsReadingSource
	}
	return l.HasUnreadSource
}

// breaksDeadlock reports whether the node may stop waiting for neighbours that
// may be waiting for it in turn.
func (l Local) breaksDeadlock() bool {
	if l.OthersAreEmpty && !l.Stale {
		return true
	}
	isPublisher := l.HasPublished || l.HasSources
	return isPublisher && (!l.Stale || l.Uptime > deadlockTimeout)
}

// suppliersAmong returns the neighbours from which the config accepts any area.
func suppliersAmong(neighbours []Neighbour) []Neighbour {
	return slices.DeleteFunc(slices.Clone(neighbours), func(n Neighbour) bool { return !n.Supplies })
}

// widest returns the suppliers that are not narrowed, or all if each one is.
func widest(suppliers []Neighbour) []Neighbour {
	wide := slices.DeleteFunc(slices.Clone(suppliers), func(n Neighbour) bool { return n.Narrowed })
	if len(wide) == 0 {
		return suppliers
	}
	return wide
}

// IsJudgedByMail reports whether the link has sent mail and cannot be asked if
// there is more, because it does not reconcile or is carried by hand.
func (n Neighbour) IsJudgedByMail() bool {
	canBeAsked := n.reconciles() && n.Transport != ByHand
	return !canBeAsked && !n.LastMail.IsZero()
}

// hasDelivered reports whether a link that cannot be asked has sent everything.
func (n Neighbour) hasDelivered(local Local) bool {
	if local.Empty || !n.IsJudgedByMail() {
		return false
	}
	if n.Delivery.HasReport {
		return n.Delivery.MatchesReport
	}
	// A stale store needs the whole log ("pack --all") and not only the latest
	// changes. A certificate is the sign of that, since the log starts with them.
	needsCertificate := local.HasUnverified || n.Delivery.ExpectsCertificate
	if local.Stale && needsCertificate && !n.Delivery.HasCertificate {
		return false
	}
	return local.InCommand || local.Now.Sub(n.LastMail) >= quietPeriod
}

// matchesCaughtUpPeer reports whether this node has everything of a peer that
// has caught up itself.
func (n Neighbour) matchesCaughtUpPeer(local Local) bool {
	for _, peer := range n.ConfiguredPeers() {
		advertised := peer.advertised(local)
		if peer.Matched && !advertised.Bootstrapping && !advertised.SendsNothing {
			return true
		}
	}
	return false
}

// isMatched reports whether this node is known to have all that the peers have.
func (n Neighbour) isMatched() bool {
	for _, peer := range n.ConfiguredPeers() {
		if !peer.Matched {
			return false
		}
	}
	return n.reconciles()
}

// mayGetMore reports whether a peer is still waiting for changes from elsewhere.
func (n Neighbour) mayGetMore(local Local) bool {
	for _, peer := range n.ConfiguredPeers() {
		advertised := peer.advertised(local)
		if advertised.Bootstrapping && !advertised.Alone {
			return true
		}
	}
	return false
}

// advertised returns the peer's advertisement. An older node cannot say whether
// it is bootstrapping, so it is assumed to be if it has given this node nothing.
func (p Peer) advertised(local Local) Advertisement {
	if p.Advertisement == nil {
		return Advertisement{Bootstrapping: local.Empty}
	}
	return *p.Advertisement
}
