package catalog

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// setNamed returns the state of a set that the node carries, or nil.
func (c *Catalog) setNamed(name change.Name) *sets.Status {
	if set, isSet := name.Area().Set(); isSet && c.Sets.Find(set) != nil {
		return new(c.Sets.Find(set).Status())
	}
	return nil
}

// describeSet says what the mirror shows, which the log alone cannot.
func describeSet(item *Item, state *sets.Status) {
	set := status.SetOf(state)
	item.Where, item.Detail = set.Mirror, set.Coming()
	switch {
	case set.Shown == nil:
	case set.Shown.Withdraws:
		item.State, item.Release = withdrawn, set.Shown.Serial
	default:
		item.State, item.Release = served, set.Shown.Serial
	}
}

func (d *Details) addSet(state *sets.Status) {
	for i := range state.Releases {
		d.Releases = append(d.Releases, *status.ReleaseOf(&state.Releases[i]))
	}
	if set := status.SetOf(state); set.Stalled != "" {
		d.Places = append(d.Places, Place{"mirror", set.Mirror, "stalled: " + set.Stalled})
	} else if set.Mirror != "" {
		d.Places = append(d.Places, Place{"mirror", set.Mirror, "shows " + set.Showing()})
	}
}

// withdrawsSet can tell only of the releases that the set still keeps.
func (c *Catalog) withdrawsSet(name change.Name, serial uint64) bool {
	set := c.setNamed(name)
	return set != nil && slices.ContainsFunc(set.Releases, func(r sets.Info) bool { return r.Serial == serial && r.Withdraws() })
}
