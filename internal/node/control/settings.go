package control

import (
	"context"
	"crypto/ed25519"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Settings is what a command needs of its node's config. It is sent to other
// machines, and so must hold no password and no private key.
type Settings struct {
	Path      string // of the config file
	StateDir  string
	Addresses []pkt.Address // the main one first
	RootKeys  [][]byte      // public keys, as PEM
	Links     []LinkSettings
	Sets      []SetSettings

	HasRecordMirrors bool
	HasInvitedLinks  bool
	// HasDaemon is false if the node was opened for this command, which keeps a
	// daemon from starting until the client is closed.
	HasDaemon bool
	// Warning is set if the daemon runs on an earlier config than the file's.
	Warning string
	// OnlySet is set if the command is confined to releasing that set.
	OnlySet release.Name
}

// LinkSettings describes a link.
type LinkSettings struct {
	Address            pkt.Address
	Name               string
	SendsNothing       bool
	IsCarriedByHand    bool
	RunsFnsrelay       bool
	HasAreaFixPassword bool
}

// SetSettings holds the keys and defaults for releasing the sets that match a pattern.
type SetSettings struct {
	Pattern string
	Keys    []ed25519.PublicKey
	Exclude []string
	Links   scan.LinkPolicy
	Archive bool
}

func settingsOf(cfg *config.Config) Settings {
	s := Settings{
		Path:             cfg.Path,
		StateDir:         cfg.StateDir,
		Addresses:        cfg.Addresses,
		HasRecordMirrors: len(cfg.Mirrors) > 0,
		HasInvitedLinks:  cfg.HasInvitedLinks(),
	}
	for _, key := range cfg.RootKeys {
		s.RootKeys = append(s.RootKeys, key.PEM())
	}
	for _, link := range cfg.Links {
		s.Links = append(s.Links, LinkSettings{
			Address:            link.Address,
			Name:               link.Name,
			SendsNothing:       link.SendsNothing(),
			IsCarriedByHand:    cfg.IsCarriedByHand(&link),
			RunsFnsrelay:       slices.Contains(link.Peers, link.Address),
			HasAreaFixPassword: link.AreaFixPassword != "" || link.PacketPassword != "",
		})
	}
	for _, set := range cfg.Sets {
		defaults := SetSettings{Pattern: set.Pattern, Keys: set.Keys, Links: set.Release.Links, Archive: set.Release.Archive}
		for _, pattern := range set.Release.Exclude {
			defaults.Exclude = append(defaults.Exclude, pattern.String())
		}
		s.Sets = append(s.Sets, defaults)
	}
	return s
}

// activeSettings describes the config that the node is using.
func (h *nodeHandlers) activeSettings(context.Context, none) (Settings, error) {
	n, done := h.useNode()
	defer done()
	return settingsOf(n.Config), nil
}

// Link returns the link with that address, or nil.
func (s *Settings) Link(address pkt.Address) *LinkSettings {
	for i := range s.Links {
		if s.Links[i].Address == address {
			return &s.Links[i]
		}
	}
	return nil
}

// set returns the entry that applies to a set, or an empty one.
func (s *Settings) set(name release.Name) SetSettings {
	var rules sets.Rules
	for _, set := range s.Sets {
		rules = append(rules, sets.Rule{Pattern: set.Pattern})
	}
	rule := rules.For(name)
	for _, set := range s.Sets {
		if rule != nil && set.Pattern == rule.Pattern {
			return set
		}
	}
	return SetSettings{}
}

// Carries reports whether a [[set]] matches the name.
func (s *Settings) Carries(name release.Name) bool { return s.set(name).Pattern != "" }

// ReleaseDefaults returns the config's defaults for the flags of release.
func (s *Settings) ReleaseDefaults(name release.Name) (config.ReleaseDefaults, error) {
	set := s.set(name)
	defaults := config.ReleaseDefaults{Links: set.Links, Archive: set.Archive}
	for _, text := range set.Exclude {
		pattern, err := scan.ParsePattern(text)
		if err != nil {
			return defaults, err
		}
		defaults.Exclude = append(defaults.Exclude, pattern)
	}
	return defaults, nil
}

// confinedTo returns no more of the settings than releasing one set takes.
func (s *Settings) confinedTo(name release.Name) Settings {
	set := s.set(name)
	set.Pattern = string(name)
	confined := Settings{OnlySet: name, HasDaemon: s.HasDaemon, Sets: []SetSettings{set}}
	for _, link := range s.Links {
		confined.Links = append(confined.Links, LinkSettings{Address: link.Address, Name: link.Name, SendsNothing: link.SendsNothing})
	}
	return confined
}

func (h *nodeHandlers) loadedLinks(context.Context, none) (addresses []pkt.Address, err error) {
	n, done := h.useNode()
	defer done()
	for _, link := range n.Config.Links {
		addresses = append(addresses, link.Address)
	}
	return addresses, nil
}

// UnloadedLinks returns the links of the config file that the running node lacks.
func (c *Client) UnloadedLinks() ([]LinkSettings, error) {
	loaded, err := routeLoadedLinks.call(c, none{})
	if err != nil {
		return nil, err
	}
	isLoaded := func(link LinkSettings) bool { return slices.Contains(loaded, link.Address) }
	return slices.DeleteFunc(slices.Clone(c.Settings.Links), isLoaded), nil
}
