package netmap

import (
	"fmt"
	"slices"
)

const (
	narrowWidth = 340
	indent      = 20
	maxIndents  = 7
	arcRoom     = 26 // right of the boxes, for links that are not part of the tree
	rowHeight   = 42
	rowGap      = 8
)

// narrow lays a network out as an outline, one vertex to a row.
type narrow struct {
	Drawing
	zone int // of the last row
}

// Narrow draws the network for a phone.
func (g *Graph) Narrow() Drawing {
	d := narrow{Drawing: Drawing{Width: narrowWidth}, zone: noZone}
	d.list(g.root)
	d.addEdges(g.links, func(l *link, upper, lower Rect) (string, Point) {
		if l.lower.parent != l.upper {
			return arc(upper, lower, arcRoom)
		}
		x := min(upper.X+6, lower.X-14)
		y := lower.centre().Y
		path := fmt.Sprintf("M%d %dH%dV%dq0 6 6 6H%d", upper.X+6, upper.bottom()-6, x, y-6, lower.X)
		return path, Point{lower.X - 6, y}
	})
	return d.Drawing
}

func (d *narrow) list(b *branch) {
	// The first head is the parent of most of what follows, so it stands last.
	for _, head := range slices.Backward(b.heads) {
		d.row(head)
	}
	for _, leaf := range b.leaves {
		d.row(leaf)
	}
	for _, sub := range b.branches {
		d.list(sub)
	}
}

func (d *narrow) row(v *Vertex) {
	x := padding + min(v.depth-1, maxIndents)*indent
	if v.zone() != d.zone {
		d.zone = v.zone()
		if d.Height > 0 {
			d.Height += rowGap
		}
		if d.zone != noZone {
			d.Backgrounds = append(d.Backgrounds, Background{Rect: Rect{0, d.Height, narrowWidth, 0}, Zone: d.zone})
			d.Height += labelHeight
		}
	}
	d.Boxes = append(d.Boxes, Box{Rect{x, d.Height, narrowWidth - arcRoom - x, rowHeight}, v})
	d.Height += rowHeight + rowGap
	if d.zone != noZone {
		background := &d.Backgrounds[len(d.Backgrounds)-1]
		background.Height = d.Height - background.Y
	}
}
