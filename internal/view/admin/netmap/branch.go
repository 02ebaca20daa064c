package netmap

import (
	"maps"
	"slices"
)

// noZone is where gates lie: between the zones.
const noZone = -1

// branch is a part of the network that is drawn in one piece.
type branch struct {
	zone int
	// heads stand side by side, such as two gates to one node. A branch that
	// only opens another zone has none.
	heads    []*Vertex
	leaves   []*Vertex // in its zone, with nothing below them
	branches []*branch // those in its zone first
}

// newBranch makes the branch of some heads and their children.
func newBranch(zone int, heads, children []*Vertex) *branch {
	b := &branch{zone: zone, heads: heads}
	var groups [][]*Vertex
	otherZones := map[int][]*Vertex{}
	slices.SortStableFunc(children, func(a, b *Vertex) int { return slices.Compare(a.Zones, b.Zones) })
	for _, v := range children {
		if v.zone() != zone {
			otherZones[v.zone()] = append(otherZones[v.zone()], v)
		} else if !slices.ContainsFunc(v.neighbours, v.feeds) {
			b.leaves = append(b.leaves, v)
		} else if i := slices.IndexFunc(groups, v.sharesChildWith); i >= 0 {
			groups[i] = append(groups[i], v)
		} else {
			groups = append(groups, []*Vertex{v})
		}
	}
	for _, group := range groups {
		b.branches = append(b.branches, newBranch(zone, group, childrenOf(group)))
	}
	for _, other := range slices.Sorted(maps.Keys(otherZones)) {
		b.branches = append(b.branches, newBranch(other, nil, otherZones[other]))
	}
	return b
}

func (v *Vertex) zone() int {
	if v.IsGate() {
		return noZone
	}
	return int(v.Address.Zone)
}

// feeds reports whether a neighbour lies below the vertex.
func (v *Vertex) feeds(neighbour *Vertex) bool { return neighbour.depth > v.depth }

// sharesChildWith reports whether the vertex feeds a child of one of a group.
func (v *Vertex) sharesChildWith(group []*Vertex) bool {
	return slices.ContainsFunc(v.neighbours, func(n *Vertex) bool {
		return v.feeds(n) && slices.Contains(group, n.parent)
	})
}

func childrenOf(parents []*Vertex) (children []*Vertex) {
	for _, parent := range parents {
		for _, v := range parent.neighbours {
			if v.parent == parent {
				children = append(children, v)
			}
		}
	}
	return children
}
