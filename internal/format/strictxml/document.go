// Package strictxml parses XML 1.0 that is about to be checked, signed or verified.
//
// Unlike encoding/xml it normalises attribute values, and refuses whatever is
// not well formed, such as a repeated attribute or a second root. It reads
// only UTF-8, knows no namespaces, and refuses an internal DTD subset.
package strictxml

import (
	"fmt"
	"iter"
	"strings"
)

// Limits that bound the stack, time and memory that a document can claim.
const (
	MaxDepth      = 64      // elements within elements
	MaxAttributes = 256     // of one element
	MaxItems      = 1 << 16 // nodes and attributes in all, unless the Parser says otherwise
)

// A Document is a parsed file. Offsets count bytes of Source.
type Document struct {
	Source      string // the input, with no byte-order mark and LF line ends
	Declaration Declaration
	Doctype     Doctype
	Root        *Node
	Outside     []*Node // comments and instructions before and after Root
}

// Declaration is the <?xml …?> line. Version is empty if there is none.
type Declaration struct{ Version, Encoding, Standalone string }

// Doctype is the <!DOCTYPE …> line. Name is empty if there is none.
type Doctype struct {
	Name, PublicID, SystemID string
	Public                   bool
	Start                    int
}

// Line returns the number of the line that holds offset.
func (d *Document) Line(offset int) int { return 1 + strings.Count(d.Source[:offset], "\n") }

// Kind says what a Node is.
type Kind uint8

// The kinds of Node.
const (
	Element Kind = iota
	Text
	Comment
	Instruction
	CData
)

func (k Kind) String() string {
	return [...]string{"element", "text", "comment", "processing instruction", "CDATA section"}[k]
}

// A Node is an element or one item of its content.
type Node struct {
	Kind       Kind
	Name       string // of an element or instruction
	Text       string // of anything but an element, with references resolved
	Attrs      []Attr
	Start, End int

	firstChild, next *Node
}

// An Attr is an attribute, with its value normalised.
type Attr struct {
	Name, Value string
	Start, End  int
}

// Empty reports whether n has no content at all.
func (n *Node) Empty() bool { return n.firstChild == nil }

// Children yields the content of n in order.
func (n *Node) Children() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for child := n.firstChild; child != nil; child = child.next {
			if !yield(child) {
				return
			}
		}
	}
}

// Elements yields the child elements that have the given name.
func (n *Node) Elements(name string) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for child := range n.Children() {
			if child.Kind == Element && child.Name == name && !yield(child) {
				return
			}
		}
	}
}

// Child returns the first child element of that name, or nil.
func (n *Node) Child(name string) *Node {
	for child := range n.Elements(name) {
		return child
	}
	return nil
}

// Attr returns the attribute of that name, or nil.
func (n *Node) Attr(name string) *Attr {
	for i := range n.Attrs {
		if n.Attrs[i].Name == name {
			return &n.Attrs[i]
		}
	}
	return nil
}

// Value returns the value of an attribute, or "" if there is none.
func (n *Node) Value(name string) string {
	if attr := n.Attr(name); attr != nil {
		return attr.Value
	}
	return ""
}

// Characters returns the text directly within n, that of CDATA sections included.
func (n *Node) Characters() string {
	var parts []string
	for child := range n.Children() {
		if child.Kind == Text || child.Kind == CData {
			parts = append(parts, child.Text)
		}
	}
	return strings.Join(parts, "")
}

// A SyntaxError is the first place where the input is not well formed.
type SyntaxError struct {
	Line      int
	Problem   string
	Within    string // the innermost element, and attribute, that it is in, if any
	Truncated bool   // the input ends too soon; more of it could fix this
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Problem) }
