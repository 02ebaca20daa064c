package grammar

import (
	"slices"
	"strconv"

	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// A Condition is an "applicable only if" of a specification: where it does not
// hold, the attribute or child that it guards is refused.
type Condition struct {
	Text string // follows the word "only"
	// Test returns known as false if the value that it depends on is invalid or
	// comes from a later version. Nothing is then required or refused.
	Test func(Place) (holds, known bool)
}

// A Place is an element in its document. The root has no Parent.
type Place struct{ Root, Parent, Node *strictxml.Node }

// A Switch is an attribute whose value decides what else applies to its element.
type Switch struct {
	Name    string
	Syntax  Syntax
	Default string // what it means when it is left out
}

// Is holds where the switch has one of the values.
func (s Switch) Is(values ...string) *Condition {
	var quoted []string
	for _, value := range values {
		quoted = append(quoted, strconv.Quote(value))
	}
	return &Condition{
		Text: "with " + s.Name + "=" + orList(quoted),
		Test: func(at Place) (holds, known bool) {
			value := s.Default
			if attr := at.Node.Attr(s.Name); attr != nil {
				value = attr.Value
			}
			holds = slices.Contains(values, value)
			return holds, holds || s.Syntax.Accepts(value)
		},
	}
}

// Within holds for the children of an element of that name.
func Within(parent string) *Condition {
	return &Condition{
		Text: "within " + parent,
		Test: func(at Place) (holds, known bool) { return at.Parent.Name == parent, true },
	}
}

// decide says whether what the condition guards applies, or must not be there.
// With no condition it applies.
func (c *Condition) decide(at Place) (applies, refused bool) {
	if c == nil {
		return true, false
	}
	holds, known := c.Test(at)
	return known && holds, known && !holds
}
