package netmap

import "fmt"

const (
	wideColumns = 7 // what a desktop's screen holds
	boxWidth    = 142
	boxHeight   = 58
	gutter      = 26 // left of a stack, for the line that serves it
	columnWidth = gutter + boxWidth + padding + 2
	margin      = (columnWidth - boxWidth) / 2
	levelGap    = 38
	stackGap    = 8
)

// wide lays a network out as a tree, from the top down.
type wide struct {
	Drawing
	tallest int               // the most leaves in one stack
	trunks  map[*Vertex]Point // for a leaf in a stack, the top of the line that serves the stack
}

// Wide draws the network for a large screen. Leaves are stacked as high as it
// takes to fit, so only a network with many hubs comes out wider.
func (g *Graph) Wide() Drawing {
	d := wide{tallest: 1, trunks: map[*Vertex]Point{}}
	fewestColumns := g.root.columns(len(g.Vertices) + 1)
	for g.root.columns(d.tallest) > max(wideColumns, fewestColumns) {
		d.tallest++
	}
	d.Width = g.root.columns(d.tallest) * columnWidth
	d.place(g.root, 0, 0)
	for i := range d.Backgrounds {
		if b := &d.Backgrounds[i]; b.Blank {
			b.Height = d.Height - b.Y + 2*padding
		}
	}
	d.addEdges(g.links, d.route)
	return d.Drawing
}

func (b *branch) stacks(tallest int) int { return (len(b.leaves) + tallest - 1) / tallest }

func (b *branch) columnsBelow(tallest int) int {
	columns := b.stacks(tallest)
	for _, sub := range b.branches {
		columns += sub.columns(tallest)
	}
	return columns
}

func (b *branch) columns(tallest int) int { return max(len(b.heads), b.columnsBelow(tallest)) }

// place draws a branch from a corner, and returns how far down its own zone goes.
func (d *wide) place(b *branch, x, y int) (bottom int) {
	columns := b.columns(d.tallest)
	for i, head := range b.heads {
		bottom = d.box(head, x+(columns-len(b.heads)+2*i)*columnWidth/2+margin, y)
	}
	if len(b.heads) > 0 {
		y = bottom + levelGap
	}
	x += (columns - b.columnsBelow(d.tallest)) * columnWidth / 2
	leaves := b.leaves
	for stacks := b.stacks(d.tallest); stacks > 0; stacks-- {
		count := (len(leaves) + stacks - 1) / stacks
		bottom = max(bottom, d.stack(leaves[:count], x, y))
		leaves = leaves[count:]
		x += columnWidth
	}
	for _, sub := range b.branches {
		if sub.zone == b.zone {
			bottom = max(bottom, d.place(sub, x, y))
		} else {
			d.placeZone(sub, x, y)
		}
		x += sub.columns(d.tallest) * columnWidth
	}
	return bottom
}

func (d *wide) placeZone(b *branch, x, y int) {
	width := b.columns(d.tallest) * columnWidth
	top := max(0, y-levelGap/3)
	d.Backgrounds = append(d.Backgrounds, Background{Rect: Rect{x - 2, top - 6, width + 4, 0}, Blank: true})
	if b.zone == noZone {
		d.place(b, x, y)
		return
	}
	i := len(d.Backgrounds) // before the zones that are cut out of it
	d.Backgrounds = append(d.Backgrounds, Background{})
	bottom := d.place(b, x, top+labelHeight+padding) + padding
	d.Backgrounds[i] = Background{Rect: Rect{x + 4, top, width - 8, bottom - top}, Zone: b.zone}
}

func (d *wide) stack(leaves []*Vertex, x, y int) (bottom int) {
	if len(leaves) == 1 {
		return d.box(leaves[0], x+margin, y)
	}
	for i, leaf := range leaves {
		bottom = d.box(leaf, x+gutter, y+i*(boxHeight+stackGap))
		d.trunks[leaf] = Point{x + gutter/2, y}
	}
	return bottom
}

func (d *wide) box(v *Vertex, x, y int) (bottom int) {
	box := Box{Rect{x, y, boxWidth, boxHeight}, v}
	d.Boxes = append(d.Boxes, box)
	d.Height = max(d.Height, box.bottom()+padding)
	return box.bottom()
}

func (d *wide) route(l *link, upper, lower Rect) (path string, mark Point) {
	from := Point{upper.centre().X, upper.bottom()}
	to := Point{lower.centre().X, lower.Y}
	if l.upper.depth == l.lower.depth {
		if upper.X == lower.X {
			return arc(upper, lower, 14)
		}
		const sag = 24
		dx := to.X - from.X
		dy := lower.bottom() - from.Y
		path = fmt.Sprintf("M%d %dc0 %d %d %d %d %d", from.X, from.Y, sag, dx, dy+sag, dx, dy)
		return path, Point{(from.X + to.X) / 2, (from.Y+lower.bottom())/2 + sag*3/4}
	}
	if trunk, stacked := d.trunks[l.lower]; stacked {
		y := lower.centre().Y
		return fmt.Sprintf("%sV%dq0 6 6 6H%d", descent(from, trunk), y-6, lower.X), Point{lower.X - 6, y}
	}
	// Two edges may come to one box, so each keeps to its own side of it.
	to.X += max(-boxWidth/4, min(boxWidth/4, from.X-to.X))
	return descent(from, to), Point{to.X, to.Y - 9}
}

// descent is a curve that leaves and arrives straight down.
func descent(from, to Point) string {
	end := min(to.Y, from.Y+levelGap)
	return fmt.Sprintf("M%d %dC%[1]d %[3]d %[4]d %[2]d %[4]d %[3]dV%[5]d", from.X, from.Y, end, to.X, to.Y)
}

// arc joins the right sides of two boxes.
func arc(a, b Rect, bulge int) (path string, mark Point) {
	x := max(a.right(), b.right()) + bulge
	path = fmt.Sprintf("M%d %dC%d %[2]d %[3]d %[5]d %[4]d %[5]d", a.right(), a.centre().Y, x, b.right(), b.centre().Y)
	return path, Point{x - bulge/4, (a.centre().Y + b.centre().Y) / 2}
}
