package admin

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/admin/netmap"
)

// view is one of the two maps, of which the style sheet shows the one that fits.
type view struct {
	netmap.Drawing
	Page  page
	Class string

	names []string // of all the nodes, as they are printed
}

func (p page) Views() []view {
	var names []string
	for _, v := range p.network.Vertices {
		names = append(names, printable.Line(v.Name))
	}
	return []view{
		{Drawing: p.network.Wide(), Page: p, Class: "wide", names: names},
		{Drawing: p.network.Narrow(), Page: p, Class: "narrow", names: names},
	}
}

func (v view) IsNarrow() bool { return v.Class == "narrow" }

// Role says in a word or two what sets a node apart, or is "".
func (page) Role(v *netmap.Vertex) string {
	var roles []string
	add := func(applies bool, role string) {
		if applies {
			roles = append(roles, role)
		}
	}
	add(v.Publisher, "publisher")
	add(v.IsGate(), "gate")
	add(v.Address.Point != 0, "point")
	add(v.ByHand, "by hand")
	add(len(v.Without) > 0, "some areas")
	return strings.Join(roles, ", ")
}
