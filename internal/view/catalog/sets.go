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

// describeSet fills in which release the set's mirror shows, which the log does not
// record.
func describeSet(item *Item, state *sets.Status) {
	set := status.SetOf(state)
	item.Where = set.Mirror
	item.Detail = set.Coming()
	if set.Shown == nil {
		return
	}
	item.Release = set.Shown.Serial
	item.State = served
	if set.Shown.Withdraws {
		item.State = withdrawn
	}
}

// unloggedSetDetails describes a set that has releases, but none in the log. That
// is so once all their keys have been removed, as after a theft.
func unloggedSetDetails(name change.Name, state *sets.Status) Details {
	item := Item{Name: shownName(name), Kind: kindOf(name), State: released, FormerKey: state.Releases[0].FormerKey}
	describeSet(&item, state)
	d := Details{Item: item, Files: []string{}, Places: []Place{}, History: []Change{}}
	d.addSet(state)
	return d
}

func (d *Details) addSet(state *sets.Status) {
	for i := range state.Releases {
		d.Releases = append(d.Releases, *status.ReleaseOf(&state.Releases[i]))
	}
	if set := status.SetOf(state); set.Stalled != "" {
		d.Places = append(d.Places, Place{Kind: "mirror", Where: set.Mirror, State: "stalled: " + set.Stalled})
	} else if set.Mirror != "" {
		d.Places = append(d.Places, Place{Kind: "mirror", Where: set.Mirror, State: "shows " + set.Showing()})
	}
}

// withdrawsSet reports whether a release is a withdrawal. It returns false for one
// that the set no longer keeps.
func (c *Catalog) withdrawsSet(name change.Name, serial uint64) bool {
	set := c.setNamed(name)
	if set == nil {
		return false
	}
	return slices.ContainsFunc(set.Releases, func(r sets.Info) bool {
		return r.Serial == serial && r.Withdraws()
	})
}
