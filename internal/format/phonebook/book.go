// Package phonebook checks the roaming phone books of RFC 3017, and compares a
// book with an earlier one. Section numbers refer to that RFC; docs/reference/formats.md
// lists how we read it where it is unclear.
package phonebook

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The RFC sets no limits. These leave room for 100,000 points of presence.
const (
	MaxSize  = 64 << 20 // bytes
	maxItems = 4 << 20  // elements, attributes and pieces of text
)

var language = &grammar.Language{Title: "this element", Spec: "RFC 3017"}

// A Book is a phone book that obeys every rule of the RFC.
type Book struct {
	Name     string // any text, so not safe in a path
	Version  Counter
	Pops     []Pop
	Warnings grammar.Faults

	line int // of the root element
}

// A Counter is a version: decimal digits of any length, with no leading zero.
type Counter string

func counterOf(digits string) Counter { return Counter(cmp.Or(strings.TrimLeft(digits, "0"), "0")) }

// Compare returns -1, 0 or +1 as n is below, equal to or above other.
func (n Counter) Compare(other Counter) int {
	return cmp.Or(cmp.Compare(len(n), len(other)), cmp.Compare(n, other))
}

// Parse checks a book in UTF-8 or UTF-16. An error is of type grammar.Faults.
func Parse(raw []byte) (*Book, error) {
	if len(raw) > MaxSize {
		return nil, grammar.Faults{{
			Problem: "the file is larger than any phone book that fnsrelay checks",
			Allowed: fmt.Sprintf("up to %d MiB", MaxSize>>20),
		}}
	}
	doc, err := grammar.Read(&strictxml.Parser{MaxItems: maxItems}, raw)
	if err != nil {
		return nil, err
	}
	c := &checker{Checker: grammar.Checker{Language: language, Doc: doc, Section: "7"}, ids: map[string]*strictxml.Node{}}
	root := doc.Root
	if root.Name == bookElement.Name {
		c.CheckOptionalProlog(grammar.EncodingOf(raw))
		bookElement.Check(c)
	} else {
		c.Refuse(root.Start, grammar.Fault{
			Element: grammar.Clip(root.Name),
			Problem: "is not the root of a phone book",
			Allowed: bookElement.Name,
		})
	}
	c.Sort()
	if len(c.Faults) > 0 {
		return nil, c.Faults
	}
	return &Book{
		Name:     strings.Clone(root.Value("name")),
		Version:  counterOf(strings.Clone(root.Value("version"))),
		Pops:     popsOf(doc),
		Warnings: c.Warnings,
		line:     doc.Line(root.Start),
	}, nil
}
