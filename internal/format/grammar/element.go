// Package grammar checks an XML document against tables that say which elements
// and attributes a language has, and describes the faults. FNSL, FSDL and phone
// books each bring their tables, and rules for what a table cannot say.
package grammar

import (
	"fmt"
	"math"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// An Element is what a specification says of the elements of one name. C is
// the language's own checker, which its rules are given.
type Element[C Embedder] struct {
	Name       string
	Section    string
	Attributes []Attribute[C] // at most 64
	Children   []Child[C]
	Ordered    bool   // children come in the order of Children
	Text       string // the text that it holds, in words; "" if it holds none
	Empty      bool   // it holds not even white space, as EMPTY in a DTD
	Open       Openness
	Rule       func(C, *strictxml.Node) // runs after the content is checked
}

// Openness is what a Lenient checker lets an element have beyond its table.
type Openness uint8

// Each degree of Openness includes those before it.
const (
	OtherAttributes Openness = iota + 1
	OtherElements            // but none that the tables define for another place
	Undefined                // text too, and it may stand in any open element
)

// An Attribute is required wherever it applies, unless it is Optional.
type Attribute[C Embedder] struct {
	Name        string
	Syntax      Syntax
	Optional    bool
	OnlyIf      *Condition
	OtherValues bool                                      // a Lenient checker takes any value
	Rule        func(C, *strictxml.Node, *strictxml.Attr) // runs on a valid value
}

// A Child says how many elements, of one name or a choice of names, their
// parent holds.
type Child[C Embedder] struct {
	choice      []*Element[C]
	least, most int
	onlyIf      *Condition
	section     string
}

// Unlimited is a number of children that no document reaches.
const Unlimited = math.MaxInt

// Between is least to most elements in all, each of them one of choice.
func Between[C Embedder](least, most int, choice ...*Element[C]) Child[C] {
	return Child[C]{choice: choice, least: least, most: most}
}

// One is exactly one element.
func One[C Embedder](e *Element[C]) Child[C] { return Between(1, 1, e) }

// Optional is at most one element.
func Optional[C Embedder](choice ...*Element[C]) Child[C] { return Between(0, 1, choice...) }

// Many is any number of elements, or none.
func Many[C Embedder](choice ...*Element[C]) Child[C] { return Between(0, Unlimited, choice...) }

// OnlyIf returns c, refused where the condition does not hold.
func (c Child[C]) OnlyIf(condition *Condition) Child[C] {
	c.onlyIf = condition
	return c
}

// CitingOwnSection returns c, changed so that a fault in the number of children
// cites the child's section of the specification and not the parent's.
func (c Child[C]) CitingOwnSection() Child[C] {
	c.section = c.choice[0].Section
	return c
}

func (c *Child[C]) element(name string) *Element[C] {
	for _, e := range c.choice {
		if e.Name == name {
			return e
		}
	}
	return nil
}

func (c *Child[C]) names() (names []string) {
	for _, e := range c.choice {
		names = append(names, e.Name)
	}
	return names
}

func (c *Child[C]) allowedCount() string {
	switch c.most {
	case c.least:
		return fmt.Sprintf("exactly %d", c.most)
	case Unlimited:
		return fmt.Sprintf("%d or more", c.least)
	}
	return fmt.Sprintf("%d to %d", c.least, c.most)
}

// Attribute returns the attribute of that name, or nil.
func (e *Element[C]) Attribute(name string) *Attribute[C] {
	if i := e.attributeIndex(name); i >= 0 {
		return &e.Attributes[i]
	}
	return nil
}

func (e *Element[C]) attributeIndex(name string) int {
	for i := range e.Attributes {
		if e.Attributes[i].Name == name {
			return i
		}
	}
	return -1
}

// child returns the child of that name, or nil, and its place in Children.
func (e *Element[C]) child(name string) (*Element[C], int) {
	for i := range e.Children {
		if found := e.Children[i].element(name); found != nil {
			return found, i
		}
	}
	return nil, 0
}

// Find returns e or the element at any depth within it that has that name.
func (e *Element[C]) Find(name string) *Element[C] {
	if e.Name == name {
		return e
	}
	for _, child := range e.Children {
		for _, inner := range child.choice {
			if found := inner.Find(name); found != nil {
				return found
			}
		}
	}
	return nil
}

func (e *Element[C]) allowedAttributes() string {
	if len(e.Attributes) == 0 {
		return "no attributes"
	}
	var names []string
	for _, a := range e.Attributes {
		names = append(names, a.Name)
	}
	return strings.Join(names, ", ")
}

func (e *Element[C]) allowedContent() string {
	var names []string
	for _, child := range e.Children {
		names = append(names, child.names()...)
	}
	switch {
	case e.Text != "":
		return e.Text
	case len(names) == 0:
		return "no content"
	}
	return orList(names)
}

func (e *Element[C]) allowedOrder() string {
	var places []string
	for _, child := range e.Children {
		places = append(places, strings.Join(child.names(), " or "))
	}
	return "the order " + strings.Join(places, ", ")
}
