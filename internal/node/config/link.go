package config

import (
	"reflect"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// The bounds and default of Link.MaxBundleSize.
const (
	MinBundleSize     = 64 << 10
	DefaultBundleSize = 4 << 20
	MaxBundleSize     = 32 << 20
)

// Link is a neighbour.
type Link struct {
	Address        pkt.Address
	Name           string // for people
	Host           string // host:port; empty when the other side calls
	Hold           bool   // never call, and file the mail as held
	Password       string
	PacketPassword string
	Pin            binkp.Fingerprint // if zero, the link uses no TLS
	Routes         []route.Pattern

	// IsInviter lets the holder of Pin tell the other nodes that this node is retired,
	// or has a new key.
	IsInviter bool

	// PollEvery is the pause between calls to a mailer that does not keep sessions
	// open. Zero means the mailer's default.
	PollEvery time.Duration

	AreaFixPassword string // if empty, PacketPassword is used

	SendAreas, AcceptAreas route.Areas
	SendSets, AcceptSets   []string // those of the patterns that name sets or timed records

	Packing       pack.Packing
	MaxBundleSize int // counted before compression, so no file is ever larger

	// Peers are the fnsrelay nodes to reconcile with: the link itself, or some
	// behind it, or none.
	Peers          []pkt.Address
	ReconcileEvery time.Duration
	// ReconcileIdleEvery, unless zero, replaces ReconcileEvery while nothing changes.
	ReconcileIdleEvery time.Duration
	// ReconcileSessionEvery does so too, but only within one session with a current node.
	ReconcileSessionEvery time.Duration
}

// Link returns the link with that address, or nil.
func (c *Config) Link(address pkt.Address) *Link {
	for i := range c.Links {
		if c.Links[i].Address == address {
			return &c.Links[i]
		}
	}
	return nil
}

// HasLogin reports whether the link has a password or a pin.
func (l *Link) HasLogin() bool { return l.Password != "" || !l.Pin.IsZero() }

// Nodes returns the link's peers or, with none, the link itself.
func (l *Link) Nodes() []pkt.Address {
	if len(l.Peers) == 0 {
		return []pkt.Address{l.Address}
	}
	return l.Peers
}

// LongestReconcilePause returns how long two nodes may go without comparing digests.
func (l *Link) LongestReconcilePause() time.Duration {
	return max(l.ReconcileEvery, l.ReconcileIdleEvery)
}

// SendsNothing reports whether send_areas is empty.
func (l *Link) SendsNothing() bool { return reflect.DeepEqual(l.SendAreas, validAreas()) }

// AcceptsNothing reports whether accept_areas is empty.
func (l *Link) AcceptsNothing() bool { return reflect.DeepEqual(l.AcceptAreas, validAreas()) }

// IsNarrowed reports whether the link's area patterns filter anything, so that the two
// sides may rightly hold different records. A link that sends nothing at all does not
// count as filtered in that direction.
func (l *Link) IsNarrowed() bool {
	sendsPart := !l.SendAreas.MatchesAll() && !l.SendsNothing()
	return sendsPart || !l.AcceptAreas.MatchesAll()
}

// Sends reports whether changes in the area go out over the link. Timed records go
// wherever their ordinary area goes, except that a link to another tosser gets them
// only if its patterns name the timed area.
func (l *Link) Sends(a change.Area) bool {
	_, isTimed := a.Untimed()
	runsFnsrelay := slices.Contains(l.Peers, l.Address)
	if isTimed && !runsFnsrelay && !l.names(a) {
		return false
	}
	return matchesArea(l.SendAreas, a)
}

// Accepts reports whether changes in the area may come in over the link.
func (l *Link) Accepts(a change.Area) bool { return matchesArea(l.AcceptAreas, a) }

// matchesArea reports whether the patterns let an area through. A timed area counts as
// its ordinary one, and a network's certificate area matches if any of the network's
// areas does.
func matchesArea(areas route.Areas, a change.Area) bool {
	if records, isTimed := a.Untimed(); isTimed {
		a = records
	}
	network, kind := record.Split(a)
	if kind != fnsl.Certificate {
		return areas.Match(a.String())
	}
	for _, kind := range fnsl.Kinds() {
		if areas.Match(record.Area(network, kind).String()) {
			return true
		}
	}
	return false
}

// RouteTable returns what package route needs to know.
func (c *Config) RouteTable() *route.Table {
	table := &route.Table{Addresses: c.Addresses, Fakenet: c.Fakenet}
	for _, link := range c.Links {
		routes := link.Routes
		// A peer behind a link is routed through it without an entry in routes.
		for _, peer := range link.Peers {
			if behind, err := route.ParsePattern(peer.String()); err == nil {
				routes = append(slices.Clip(routes), behind)
			}
		}
		table.Links = append(table.Links, route.Link{Address: link.Address, Routes: routes})
	}
	return table
}

// usesOwnMailer reports whether the built-in mailer can hold sessions with the link.
func (c *Config) usesOwnMailer(l *Link) bool {
	calls := l.Host != "" && !l.Hold
	answers := c.BinkpListen != ""
	return l.HasLogin() && (calls || answers)
}

// IsCarriedByHand reports whether no mailer, ours or another, carries the link's mail.
func (c *Config) IsCarriedByHand(l *Link) bool {
	return !c.usesOwnMailer(l) && c.Spool.Outbound == c.InState("outbound")
}

// HasOtherMailer reports whether another program carries the link's mail.
func (c *Config) HasOtherMailer(l *Link) bool { return !c.usesOwnMailer(l) && !c.IsCarriedByHand(l) }

// AllListedMirrors returns the "mirrors" of all sets and networks.
func (c *Config) AllListedMirrors() (listed []pkt.Address) {
	for _, set := range c.Sets {
		listed = append(listed, set.Mirrors...)
	}
	for _, network := range c.Networks {
		listed = append(listed, network.Mirrors...)
	}
	return listed
}

// MirrorsOf returns the nodes that are to confirm a change in an area: those
// that its network or set lists, or else the node at or behind each link.
func (c *Config) MirrorsOf(a change.Area) (nodes []pkt.Address) {
	name, _ := record.Split(a)
	if records, isTimed := a.Untimed(); isTimed {
		name, _ = record.Split(records)
	}
	network, _ := c.Network(name)
	listed := network.Mirrors
	if set, isSet := a.Set(); isSet && c.Set(set) != nil {
		listed = c.Set(set).Mirrors
	}
	if len(listed) > 0 {
		return slices.DeleteFunc(slices.Clone(listed), func(node pkt.Address) bool {
			link := c.Link(node)
			isFiltered := link != nil && !link.Sends(a)
			return isFiltered || slices.Contains(c.Addresses, node)
		})
	}
	for _, link := range c.Links {
		for _, node := range link.Nodes() {
			if link.Sends(a) && !slices.Contains(nodes, node) {
				nodes = append(nodes, node)
			}
		}
	}
	return nodes
}
