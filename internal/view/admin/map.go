package admin

import (
	"cmp"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/admin/netmap"
)

// view is one of the two maps, of which the style sheet shows the one that fits.
type view struct {
	netmap.Drawing
	Page  page
	Class string
}

func (p page) Views() []view {
	return []view{
		{Drawing: p.network.Wide(), Page: p, Class: "wide"},
		{Drawing: p.network.Narrow(), Page: p, Class: "narrow"},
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

// Caption is a node's name, or else its role, cut to fit its box.
func (v view) Caption(box netmap.Box) string {
	const margins, letterWidth = 18, 7
	room := (box.Width - margins) / letterWidth
	if v.IsNarrow() { // it shares a line with the address
		room -= len(box.Address.String()) + 3
	}
	caption := cmp.Or(printable.Line(box.Name), v.Page.Role(box.Vertex))
	for i, letter := range caption {
		const firstWide = 0x1100 // Hangul, and then CJK and emoji
		room--
		if letter >= firstWide {
			room--
		}
		if room < 0 {
			return caption[:i] + "…"
		}
	}
	return caption
}
