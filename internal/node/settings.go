package node

import (
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Each part gets its own few settings, cut from the config here.

// Carries reports whether the node has any use for an area.
func (n *Node) Carries(a change.Area) bool {
	if set, isSet := a.Set(); isSet {
		return n.Sets.For(set) != nil
	}
	if records, isDue := a.Untimed(); isDue {
		a = records
	}
	return n.trust.Carries(a)
}

// carried narrows a filter to what the node carries.
func (n *Node) carried(takes store.Filter) store.Filter {
	return func(a change.Area) bool { return n.Carries(a) && takes(a) }
}

func (n *Node) tossSettings() toss.Settings {
	spool := n.Config.Spool
	settings := toss.Settings{SharedInbound: spool.SharedInbound, ForeignDir: spool.Foreign, Unpackers: spool.Unpackers,
		TempDir: n.Config.InState("tmp")}
	for _, link := range n.Config.Links {
		settings.Links = append(settings.Links, toss.Link{Address: link.Address, PacketPassword: link.PacketPassword, Accepts: link.Accepts,
			Answer: n.answerTaker(link.Address)})
	}
	return settings
}

func (n *Node) packSettings(link *Link) pack.Settings {
	settings := pack.Settings{Address: link.Address, Sends: n.carried(link.Sends), Hold: link.Hold,
		PacketPassword: link.PacketPassword, Packing: link.Packing, MaxBundleSize: link.MaxBundleSize, ExternalMailer: n.Config.HasOtherMailer(link.Link),
		Sets: n.Sets, Supports: link.TakesSet}
	if !settings.ExternalMailer && !n.Config.IsCarriedByHand(link.Link) {
		settings.LinkState = func() (open bool, rate int64) {
			session := n.mailer.Status(link.Address)
			return session.Connected, session.SendRate
		}
		settings.Segments = func() *pack.SegmentCache {
			// Pieces compress a little less well.
			if len(n.Config.Links) <= wire.FewLinks || !n.mailer.Status(link.Address).IsFnsrelay {
				return nil
			}
			return &n.pieces
		}
	}
	return settings
}

func (n *Node) mirrorSettings(m *config.Mirror) mirror.Settings {
	return mirror.Settings{Path: m.Path, Bucket: m.Bucket, Takes: func(a change.Area) bool { return n.trust.Carries(a) && m.Takes(a) }}
}

func (n *Node) sourceSettings(s *config.Source) source.Settings {
	settings := source.Settings{Path: s.Path, Subfolders: s.Subfolders, PublisherKey: s.PublisherKey}
	for _, other := range n.Config.Sources {
		settings.AllPaths = append(settings.AllPaths, other.Path)
	}
	return settings
}
