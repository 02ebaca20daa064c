package admin

import (
	"cmp"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/admin/netmap"
)

const ellipsis = "…"

// Caption is a node's name, or else its role, shortened to fit its box.
func (v view) Caption(box netmap.Box) string {
	const margins, letterWidth = 18, 7
	room := (box.Width - margins) / letterWidth
	if v.IsNarrow() { // it shares a line with the address
		room -= len(box.Address.String()) + 3
	}
	return shorten(cmp.Or(printable.Line(box.Name), v.Page.Role(box.Vertex)), room, v.names)
}

// shorten cuts the end off a name to fit it in so many columns. If another of the
// names would then look the same, it cuts the start that they share instead.
func shorten(name string, columns int, names []string) string {
	visible := fit(name, columns)
	if visible == name {
		return name
	}
	shared := name
	for _, other := range names {
		if other != name && strings.HasPrefix(other, visible) {
			shared = commonPrefix(shared, other)
		}
	}
	if shared == name {
		return visible + ellipsis
	}
	return ellipsis + shorten(name[startOfDifference(name, shared, columns-1):], columns-1, nil)
}

// startOfDifference returns where to start showing a name, so that what follows its
// shared prefix is visible. It keeps as many whole words of the prefix as fit.
func startOfDifference(name, shared string, columns int) int {
	const separators = "-_. "
	for i, letter := range shared {
		if strings.ContainsRune(separators, letter) && fits(name[i+1:], columns) {
			return i + 1
		}
	}
	lastWord := strings.LastIndexAny(shared, separators) + 1
	if fits(shared[lastWord:], columns/2) {
		return lastWord
	}
	return len(shared)
}

func fits(text string, columns int) bool { return fit(text, columns) == text }

// fit returns as much of the start of a text as fits in so many columns.
func fit(text string, columns int) string {
	const firstWide = 0x1100 // Hangul, and then CJK and emoji
	for i, letter := range text {
		columns--
		if letter >= firstWide {
			columns--
		}
		if columns < 0 {
			return text[:i]
		}
	}
	return text
}

// commonPrefix ends at the end of a letter.
func commonPrefix(a, b string) string {
	for i, letter := range a {
		if !strings.HasPrefix(b[i:], string(letter)) {
			return a[:i]
		}
	}
	return a
}
