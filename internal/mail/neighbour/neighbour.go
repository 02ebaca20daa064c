// Package neighbour holds what a node knows of the other end of a link: how it
// is reached, which version it runs, what it can take, when it was last heard,
// and whether this node has caught up with it.
//
// A Neighbour is a snapshot. Package node fills it in from the config, the
// mailer, reconciliation and the node reports, and every decision made from it
// here is a pure function.
package neighbour

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Transport is what carries a link's mail.
type Transport int

// The transports.
const (
	OwnMailer   Transport = iota // the built-in binkp mailer
	OtherMailer                  // another program, such as binkd
	ByHand                       // an operator, on a stick
)

// Neighbour is what is known of one link.
type Neighbour struct {
	Address   pkt.Address
	Transport Transport

	// Supplies is true if the config accepts any area from the link.
	Supplies bool
	// Narrowed is true if the link's areas may keep either side from having all
	// that the other has.
	Narrowed bool

	// Connected is true while the built-in mailer has a session with the link.
	Connected bool
	// ConnectedChanged is when a session last began or ended. It is zero if there
	// has been none since this node started.
	ConnectedChanged time.Time
	// CallFailed is true if a call or a session has failed since this node started.
	CallFailed bool
	// GreetedAsCurrent is true if the link named a current version of fnsrelay
	// when its latest session began.
	GreetedAsCurrent bool

	// Peers are the fnsrelay nodes at or behind the link. The configured ones
	// come first.
	Peers []Peer

	// LastMail is when changes or reports from the link were last taken in. It
	// is zero if none have been since this node started.
	LastMail time.Time
	// LastChanges is like LastMail, but leaves out reports.
	LastChanges time.Time
	// Delivery is needed only if IsJudgedByMail.
	Delivery Delivery
}

// Peer is an fnsrelay node at or behind a link.
type Peer struct {
	Address pkt.Address
	// Configured is true if this node opens reconciliation rounds with the peer.
	// Any other peer has made itself known by a request or a report.
	Configured bool
	// SendsReports is true if node reports have come from the peer by this link.
	SendsReports bool

	// Heard is when its last reconciliation message came, or zero if none has.
	Heard time.Time
	// Advertisement is from that message. An older node sends none.
	Advertisement *Advertisement

	LastAgreement time.Time
	// Disagreement says what the last round found wrong, if anything.
	Disagreement string
	// Matched is true if a round has found that this node's store, since it was
	// made or restored, lacks nothing that the peer has.
	Matched bool
}

// Advertisement is what a node says of itself in each reconciliation message.
type Advertisement struct {
	// Bootstrapping is true until the node has caught up.
	Bootstrapping bool `json:"filling,omitempty"`
	// Alone is true if it is bootstrapping and no other link or source has more for it.
	Alone bool `json:"alone,omitempty"`
	// SendsNothing is true if it sends no area over this link.
	SendsNothing bool `json:"mute,omitempty"`
	// Takes has the patterns of the optional areas that it accepts: those of
	// sets and of timed records.
	Takes []string `json:"takes,omitempty"`
	// Seeding names the sets of which it has no release, but files at the mirror's path.
	Seeding []release.Name `json:"seeding,omitempty"`
	// TreeFormat is the latest format of trees that it reads, if that is above 1.
	TreeFormat int `json:"tree_format,omitempty"`
	// ChoosesFeed is true if it accepts mail from several links, and so wants large
	// transfers of sets to be offered first.
	ChoosesFeed bool `json:"chooses_feed,omitempty"`
}

// Version is as much as is known of the software that a node runs.
type Version int

// The versions.
const (
	Unknown Version = iota
	Older           // reconciles, but takes no reports, sets or timed records
	Current
)

// VersionOf returns the version of a node at or behind the link.
//
// A reconciliation message is the best evidence, since every version sends them
// and the latest one also reveals a downgrade. A node report is the next best.
// The mailer's greeting counts only on a link that does not reconcile.
func (n Neighbour) VersionOf(address pkt.Address) Version {
	peer := n.peer(address)
	switch {
	case peer.Advertisement != nil:
		return Current
	case !peer.Heard.IsZero():
		return Older
	case peer.SendsReports:
		return Current
	case address == n.Address && n.GreetedAsCurrent && !n.reconciles():
		return Current
	}
	return Unknown
}

// TakesSegments reports whether the link can be sent a hub's shared segments,
// whose messages are not addressed to it.
//
// Unlike VersionOf, it relies on the greeting alone. Segments serve the backlog
// of a new link, and no reconciliation round completes until that has been sent.
func (n Neighbour) TakesSegments() bool {
	return n.Transport == OwnMailer && n.GreetedAsCurrent
}

// AddReportSenders notes the nodes whose reports have come by the link.
func (n *Neighbour) AddReportSenders(senders []pkt.Address) {
	for _, sender := range senders {
		if i := n.indexOf(sender); i >= 0 {
			n.Peers[i].SendsReports = true
		} else {
			n.Peers = append(n.Peers, Peer{Address: sender, SendsReports: true})
		}
	}
}

// ReportRecipients returns the nodes at or behind the link that are sent node
// reports, which are those known to be current.
func (n Neighbour) ReportRecipients() []pkt.Address {
	var current []pkt.Address
	anyKnown := false
	for _, peer := range n.Peers {
		version := n.VersionOf(peer.Address)
		if version == Current {
			current = append(current, peer.Address)
		}
		if version != Unknown {
			anyKnown = true
		}
	}
	if anyKnown {
		return current
	}
	// Mail that is carried by hand may never be answered, so such a link gets
	// reports anyway. They go in a form that an older node ignores.
	if n.Transport == ByHand || n.VersionOf(n.Address) == Current {
		return n.nodes()
	}
	return nil
}

// ConfiguredPeers returns the peers that this node opens rounds with.
func (n Neighbour) ConfiguredPeers() []Peer {
	var configured []Peer
	for _, peer := range n.Peers {
		if peer.Configured {
			configured = append(configured, peer)
		}
	}
	return configured
}

// LastHeard returns when anything last came from a peer. Mail counts only for
// the link itself, since it need not have come from a node behind the link.
func (n Neighbour) LastHeard(peer Peer) time.Time {
	if peer.Address == n.Address && n.LastMail.After(peer.Heard) {
		return n.LastMail
	}
	return peer.Heard
}

// LastReconciled returns when a peer's last reconciliation message came, if any has.
func (n Neighbour) LastReconciled(peer pkt.Address) time.Time { return n.peer(peer).Heard }

// nodes returns the configured peers or, with none, the link itself.
func (n Neighbour) nodes() []pkt.Address {
	if !n.reconciles() {
		return []pkt.Address{n.Address}
	}
	var addresses []pkt.Address
	for _, peer := range n.ConfiguredPeers() {
		addresses = append(addresses, peer.Address)
	}
	return addresses
}

func (n Neighbour) reconciles() bool {
	return slices.ContainsFunc(n.Peers, func(p Peer) bool { return p.Configured })
}

// peer returns the zero Peer for a node of which nothing is known.
func (n Neighbour) peer(address pkt.Address) Peer {
	if i := n.indexOf(address); i >= 0 {
		return n.Peers[i]
	}
	return Peer{}
}

func (n Neighbour) indexOf(address pkt.Address) int {
	return slices.IndexFunc(n.Peers, func(p Peer) bool { return p.Address == address })
}
