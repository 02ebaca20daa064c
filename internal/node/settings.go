package node

import (
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
)

// The packages below this one never see the config. The functions here give each
// of them its own few settings.

func tossSettings(cfg *config.Config, links Links) toss.Settings {
	settings := toss.Settings{
		SharedInbound: cfg.Spool.SharedInbound,
		ForeignDir:    cfg.Spool.Foreign,
		Unpackers:     cfg.Spool.Unpackers,
		TempDir:       cfg.InState("tmp"),
	}
	for _, link := range links {
		settings.Links = append(settings.Links, toss.Link{
			Address:        link.Address,
			PacketPassword: link.PacketPassword,
			Accepts:        link.Accepts,
			AreaFix:        link.AreaFix,
		})
	}
	return settings
}

func packSettings(cfg *config.Config, link *Link, areas *Areas, segments *pack.SegmentCache) pack.Settings {
	settings := pack.Settings{
		Address:        link.Address,
		Sends:          areas.narrow(link.Sends),
		Hold:           link.Hold,
		PacketPassword: link.PacketPassword,
		Packing:        link.Packing,
		MaxBundleSize:  link.MaxBundleSize,
		ExternalMailer: link.transport == neighbour.OtherMailer,
		Sets:           areas.sets,
		Offers:         &link.Offers,
		Capabilities:   link,
	}
	if link.transport == neighbour.OwnMailer {
		settings.Session = link
	}
	// Segments compress a little less well, so they pay only on a hub with many links.
	if len(cfg.Links) > wire.FewLinks {
		settings.Segments = segments
	}
	return settings
}

func mirrorSettings(m *config.Mirror, trust *record.Trust) mirror.Settings {
	return mirror.Settings{
		Path:   m.Path,
		Bucket: m.Bucket,
		Name:   m.BucketName,
		Takes:  func(a change.Area) bool { return trust.Carries(a) && m.Takes(a) },
	}
}

func sourceSettings(cfg *config.Config, s *config.Source) source.Settings {
	settings := source.Settings{Path: s.Path, Subfolders: s.Subfolders, PublisherKey: s.PublisherKey}
	for _, other := range cfg.Sources {
		settings.AllPaths = append(settings.AllPaths, other.Path)
	}
	return settings
}
