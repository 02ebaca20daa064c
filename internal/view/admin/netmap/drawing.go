package netmap

import "slices"

// Drawing is one layout of a network. Paint its backgrounds, edges and boxes in
// that order, and each list from first to last.
type Drawing struct {
	Width, Height int
	Backgrounds   []Background
	Edges         []Edge
	Boxes         []Box
}

// Point is a position, from the top left.
type Point struct{ X, Y int }

// Rect is a rectangle.
type Rect struct{ X, Y, Width, Height int }

// Background is the background of a zone or, if it is Blank, hides those before it.
type Background struct {
	Rect
	Zone  int
	Blank bool
}

// Box is where a vertex is drawn.
type Box struct {
	Rect
	*Vertex
}

// Edge is the line that is drawn for a link.
type Edge struct {
	From, To *Vertex
	State    State
	Path     string // as in SVG
	Mark     Point  // where to mark it as down, clear of the other edges
}

const (
	labelHeight = 24 // of a zone
	padding     = 10 // between a box and the edge of its zone
)

func (r Rect) right() int    { return r.X + r.Width }
func (r Rect) bottom() int   { return r.Y + r.Height }
func (r Rect) centre() Point { return Point{r.X + r.Width/2, r.Y + r.Height/2} }

// addEdges adds every link. Where edges share a stretch the connected one lies on
// top, so that a dead leaf does not make its whole trunk look dead.
func (d *Drawing) addEdges(links []*link, route func(l *link, upper, lower Rect) (path string, mark Point)) {
	boxes := map[*Vertex]Rect{}
	for _, box := range d.Boxes {
		boxes[box.Vertex] = box.Rect
	}
	for _, l := range links {
		path, mark := route(l, boxes[l.upper], boxes[l.lower])
		d.Edges = append(d.Edges, Edge{From: l.upper, To: l.lower, State: l.state, Path: path, Mark: mark})
	}
	layers := []State{Down, Unheard, ByHand, Idle, Connected}
	slices.SortStableFunc(d.Edges, func(a, b Edge) int {
		return slices.Index(layers, a.State) - slices.Index(layers, b.State)
	})
}
