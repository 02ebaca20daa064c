package config

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// MirroredAreas returns the patterns of the areas that the node's users get
// from its mirrors and its FNS server. The result is never nil.
func (c *Config) MirroredAreas() []string {
	patterns := []string{}
	for _, set := range c.Sets {
		if set.Mirror != "" {
			patterns = append(patterns, change.SetTag(set.Pattern))
		}
	}
	for _, m := range c.Mirrors {
		patterns = append(patterns, c.recordAreas(m.Networks, m.Kinds)...)
	}
	if c.HTTPListen != "" {
		patterns = append(patterns, c.recordAreas(nil, nil)...)
	}
	slices.Sort(patterns)
	return slices.Compact(patterns)
}

// recordAreas returns the patterns for some kinds in some networks. An empty
// list stands for all that the node carries.
func (c *Config) recordAreas(networks []fnsl.Network, kinds []fnsl.Kind) []string {
	if len(networks) == 0 {
		for _, network := range c.Networks {
			networks = append(networks, network.Name)
		}
	}
	if len(networks) == 0 {
		networks = []fnsl.Network{"*"}
	}
	var patterns []string
	for _, network := range networks {
		if len(kinds) == 0 {
			patterns = append(patterns, change.NewArea(string(network), "*").String())
		}
		for _, kind := range kinds {
			patterns = append(patterns, record.Area(network, kind).String())
		}
	}
	return patterns
}

// ListedMirrors returns the "mirrors" of the set or network that an area belongs to.
func (c *Config) ListedMirrors(a change.Area) []pkt.Address {
	if name, isSet := a.Set(); isSet {
		if set := c.Set(name); set != nil {
			return set.Mirrors
		}
		return nil
	}
	if _, isTimed := a.Untimed(); isTimed {
		return nil // timed records are not mirrored until they are published
	}
	name, _ := record.Split(a)
	network, _ := c.Network(name)
	return network.Mirrors
}
