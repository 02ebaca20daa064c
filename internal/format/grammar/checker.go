package grammar

import (
	"cmp"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// MaxFaults bounds the work that a badly broken document can cause. Warnings have
// the same bound.
const MaxFaults = 50

// A Language is how one specification differs from another beyond its tables.
type Language struct {
	Title string // as in "is not an attribute of FNSL 3.0"
	Spec  string // the Spec of its faults
	// Plain refuses CDATA sections and processing instructions.
	Plain bool
	// Costly skips the content of an element that has too many children, so that
	// a document cannot multiply the cost of a rule by repeating an element.
	Costly bool
}

// A Checker gathers the faults of one document.
type Checker struct {
	Language *Language
	Doc      *strictxml.Document
	File     string // the File of its faults
	Lenient  bool   // accept the additions that an Element's Open allows
	Section  string // of the element being checked; a fault's default

	Faults, Warnings Faults
}

// An Embedder is a pointer to a struct that embeds a Checker, beside what the
// rules of its language need to remember.
type Embedder interface{ embedded() *Checker }

func (c *Checker) embedded() *Checker { return c }

// WholeFile is the offset of a fault that has no line.
const WholeFile = -1

// Full reports whether further faults would be dropped.
func (c *Checker) Full() bool { return len(c.Faults) >= MaxFaults }

// Refuse reports a fault at an offset in the document.
func (c *Checker) Refuse(offset int, f Fault) { c.add(&c.Faults, offset, f) }

// Warn reports what is valid but ill advised.
func (c *Checker) Warn(offset int, f Fault) { c.add(&c.Warnings, offset, f) }

// RefuseValue reports an attribute that node has.
func (c *Checker) RefuseValue(node *strictxml.Node, name, problem, allowed string) {
	attr := node.Attr(name)
	c.Refuse(attr.Start, ValueFault(node, attr, problem, allowed))
}

// WarnValue warns of an attribute that node has.
func (c *Checker) WarnValue(node *strictxml.Node, name, problem string) {
	attr := node.Attr(name)
	c.Warn(attr.Start, ValueFault(node, attr, problem, ""))
}

func (c *Checker) add(list *Faults, offset int, f Fault) {
	if len(*list) >= MaxFaults {
		return
	}
	if offset != WholeFile {
		f.Line = c.Doc.Line(offset)
	}
	f.File = c.File
	f.Spec = c.Language.Spec
	f.Section = cmp.Or(f.Section, c.Section)
	*list = append(*list, f)
}

// Sort puts the faults and the warnings in the order of their lines.
func (c *Checker) Sort() {
	for _, list := range [...]Faults{c.Faults, c.Warnings} {
		if len(list) > 1 {
			slices.SortStableFunc(list, func(a, b Fault) int { return cmp.Compare(a.Line, b.Line) })
		}
	}
}

// ValueFault describes an attribute of node.
func ValueFault(node *strictxml.Node, attr *strictxml.Attr, problem, allowed string) Fault {
	return Fault{
		Element:   Clip(node.Name),
		Attribute: Clip(attr.Name),
		Value:     new(Clip(attr.Value)),
		Problem:   problem,
		Allowed:   allowed,
	}
}
