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
	Pin            binkp.Fingerprint // zero: no TLS
	Routes         []route.Pattern

	AreaFixPassword string // empty: PacketPassword

	SendAreas, AcceptAreas route.Areas
	SendSets, AcceptSets   []string // the patterns among them that speak of sets, or of timed records

	Packing       pack.Packing
	MaxBundleSize int // counted before compression, so no file is ever larger

	// Peers are the fnsrelay nodes to reconcile with: the link itself, or some
	// behind it, or none.
	Peers          []pkt.Address
	ReconcileEvery time.Duration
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

// Nodes returns the link's peers or, with none, the link itself.
func (l *Link) Nodes() []pkt.Address {
	if len(l.Peers) == 0 {
		return []pkt.Address{l.Address}
	}
	return l.Peers
}

// SendsNothing reports whether send_areas is empty.
func (l *Link) SendsNothing() bool { return reflect.DeepEqual(l.SendAreas, validAreas()) }

// AcceptsNothing reports whether accept_areas is empty.
func (l *Link) AcceptsNothing() bool { return reflect.DeepEqual(l.AcceptAreas, validAreas()) }

// IsNarrowed reports whether the link's areas may keep either side from having
// all that the other has.
func (l *Link) IsNarrowed() bool {
	all := validAreas("*")
	return !reflect.DeepEqual(l.AcceptAreas, all) || !reflect.DeepEqual(l.SendAreas, all) && !l.SendsNothing()
}

// Sends reports whether changes in the area go out over the link. Records that
// are sent ahead follow their own area, but through another tosser only if named.
func (l *Link) Sends(a change.Area) bool {
	if _, isDue := a.Untimed(); isDue && !slices.Contains(l.Peers, l.Address) && !l.names(a) {
		return false
	}
	return crosses(l.SendAreas, a)
}

// Accepts reports whether changes in the area may come in over the link.
func (l *Link) Accepts(a change.Area) bool { return crosses(l.AcceptAreas, a) }

// crosses lets a network's certificate go wherever any of its areas goes.
func crosses(areas route.Areas, a change.Area) bool {
	if records, isDue := a.Untimed(); isDue {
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
		// The node behind a link is reached through it without being told.
		for _, peer := range link.Peers {
			if behind, err := route.ParsePattern(peer.String()); err == nil {
				routes = append(slices.Clip(routes), behind)
			}
		}
		table.Links = append(table.Links, route.Link{Address: link.Address, Routes: routes})
	}
	return table
}

func (c *Config) ownMailerWorks(l *Link) bool {
	return (l.Password != "" || !l.Pin.IsZero()) && (l.Host != "" && !l.Hold || c.BinkpListen != "")
}

// IsCarriedByHand reports whether no mailer, ours or another, works the link.
func (c *Config) IsCarriedByHand(l *Link) bool {
	return !c.ownMailerWorks(l) && c.Spool.Outbound == c.InState("outbound")
}

// HasOtherMailer reports whether another program carries the link's mail.
func (c *Config) HasOtherMailer(l *Link) bool { return !c.ownMailerWorks(l) && !c.IsCarriedByHand(l) }

// MirrorsOf returns the nodes that are to confirm a change in an area: those
// that its network or set lists, or else the node at or behind each link.
func (c *Config) MirrorsOf(a change.Area) (nodes []pkt.Address) {
	name, _ := record.Split(a)
	if records, isDue := a.Untimed(); isDue {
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
			return slices.Contains(c.Addresses, node) || link != nil && !link.Sends(a)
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
