package node

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Areas says which areas a node carries, going by its keys, its sets and its links.
type Areas struct {
	config *config.Config
	trust  *record.Trust
	sets   *sets.Registry
}

// Carries reports whether an area belongs to a network that the node trusts, or
// to a set that its config has a rule for.
func (s *Areas) Carries(a change.Area) bool {
	if set, isSet := a.Set(); isSet {
		return s.sets.For(set) != nil
	}
	if records, isTimed := a.Untimed(); isTimed {
		a = records
	}
	return s.trust.Carries(a)
}

// Ignores reports whether the node carries an area but accepts it from no link.
func (s *Areas) Ignores(a change.Area) bool {
	for i := range s.config.Links {
		if s.config.Links[i].Accepts(a) {
			return false
		}
	}
	return s.Carries(a)
}

// narrow returns a filter that passes only those areas of another that the node carries.
func (s *Areas) narrow(filter store.Filter) store.Filter {
	return func(a change.Area) bool { return s.Carries(a) && filter(a) }
}

// known returns the areas that hold something, those of the sets that the config
// names, and all the areas of each network that is named or held.
func (s *Areas) known(tx *store.Tx) []change.Area {
	areas := tx.Index.Areas()
	for _, set := range s.config.Sets {
		if !set.IsPattern() {
			areas = append(areas, change.SetArea(release.Name(set.Pattern)))
		}
	}
	var networks []fnsl.Network
	for _, network := range s.config.Networks {
		networks = append(networks, network.Name)
	}
	for _, a := range areas {
		if network, kind := record.Split(a); kind != 0 {
			networks = append(networks, network)
		}
	}
	for _, network := range networks {
		for _, kind := range fnsl.Kinds() {
			areas = append(areas, record.Area(network, kind))
		}
	}
	slices.Sort(areas)
	return slices.Compact(areas)
}
