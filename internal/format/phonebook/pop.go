package phonebook

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// A Pop is a point of presence: one number that a roaming user can dial.
type Pop struct {
	Family  string  `json:"family"`
	Address string  `json:"address"`
	City    string  `json:"city,omitempty"`
	Version Counter `json:"entry_version"`
	Line    int     `json:"line"`

	content [sha256.Size]byte // of all that it says but its version
}

// String names the pop by text from the book, which may need escaping.
func (p Pop) String() string {
	if p.City == "" {
		return p.Address
	}
	return p.Address + " (" + p.City + ")"
}

func popsOf(doc *strictxml.Document) []Pop {
	var pops []Pop
	var content []byte
	line, offset := 1, 0
	for node := range doc.Root.Elements("pop") {
		line += strings.Count(doc.Source[offset:node.Start], "\n")
		offset = node.Start
		content = appendContent(content[:0], node)
		address := node.Child("address")
		pops = append(pops, Pop{
			Family:  token(address.Value("family")),
			Address: oneLine(address),
			City:    oneLine(node.Child("city")),
			Version: counterOf(node.Value("entryVersion")),
			Line:    line,
			content: sha256.Sum256(content),
		})
	}
	return pops
}

func oneLine(node *strictxml.Node) string { return strings.Join(grammar.Fields(textOf(node)), " ") }

// appendContent writes what node holds in a form that layout, comments and the
// order of attributes do not change. The delimiters are bytes that XML forbids.
func appendContent(out []byte, node *strictxml.Node) []byte {
	out = append(out, textOf(node)...)
	for child := range node.Children() {
		if child.Kind != strictxml.Element {
			continue
		}
		out = append(out, 0)
		out = append(out, child.Name...)
		for _, attr := range slices.SortedFunc(slices.Values(child.Attrs), byName) {
			out = append(out, "\x01"+attr.Name+"="+token(attr.Value)...)
		}
		out = append(out, 2)
		out = appendContent(out, child)
		out = append(out, 3)
	}
	return out
}

func byName(a, b strictxml.Attr) int { return cmp.Compare(a.Name, b.Name) }
