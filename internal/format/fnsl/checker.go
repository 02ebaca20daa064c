package fnsl

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/format/x931"
)

// Version is the VERSION of the records that this package knows in full.
const Version = "FNSL3.0"

// The declarations of FNSL 4.1.
const xmlDeclaration = grammar.XMLDeclaration

var doctype = grammar.Doctype{
	Root:     "FROGANS-FNSL",
	PublicID: "-//STG Interactive//DTD Frogans FNSL 3.0//EN",
	SystemID: "http://www.frogans.com/en/doc/fnsl30.dtd",
}

// The language is Costly because its rules inflate a binary and verify a key.
var language = &grammar.Language{Title: "FNSL 3.0", Plain: true, Costly: true}

// A checker checks one document against the grammar.
type checker struct {
	grammar.Checker
	record *strictxml.Node

	// The rules record what they find here.
	kind       Kind
	body       *strictxml.Node // the element that gives the record its kind
	networkKey *PublicKey
	signature  x931.Signature
}

func (c *checker) checkDocument() {
	c.Section = "4.1"
	root := c.Doc.Root
	if root.Name != rootElement.Name {
		c.Refuse(root.Start, Fault{
			Element: grammar.Clip(root.Name),
			Problem: "is not the root of an FNSL document",
			Allowed: rootElement.Name,
		})
		return
	}
	c.CheckProlog(doctype)
	c.checkEncoding()
	for _, item := range c.Doc.Outside {
		c.refuseOutside(item)
	}
	c.refuseQuotes(root)
	c.record = root.Child("RECORD")
	c.Lenient = isLaterVersion(root.Value("VERSION"))
	rootElement.Check(c)
}

func (c *checker) checkEncoding() {
	encoding := c.Doc.Declaration.Encoding
	switch {
	case strings.EqualFold(encoding, "UTF-8"):
		c.Warn(0, Fault{Problem: "the XML declaration should not name the encoding", Section: "4.2"})
	case encoding != "":
		c.Refuse(0, Fault{
			Problem: "the XML declaration names the encoding " + quote(encoding),
			Allowed: "UTF-8, undeclared",
			Section: "4.2",
		})
	}
}

// refuseQuotes closes a gap in FNSL 14, which does not escape the quotation
// mark: a relay could merge two attributes into one and keep the signature. It
// covers the elements of a later version too.
func (c *checker) refuseQuotes(node *strictxml.Node) {
	for i := range node.Attrs {
		if attr := &node.Attrs[i]; strings.IndexByte(attr.Value, '"') >= 0 {
			fault := grammar.ValueFault(node, attr, "holds a double quotation mark, which makes the signed bytes ambiguous", "any value without one")
			fault.Section = "14"
			c.Refuse(attr.Start, fault)
		}
	}
	for item := range node.Children() {
		if item.Kind == strictxml.Element {
			c.refuseQuotes(item)
		}
	}
}

// refuseComments is for the elements that lie outside RECORD.
func (c *checker) refuseComments(node *strictxml.Node) {
	for item := range node.Children() {
		if item.Kind == strictxml.Comment {
			c.refuseOutside(item)
		}
	}
}

func (c *checker) refuseOutside(item *strictxml.Node) {
	c.Refuse(item.Start, Fault{
		Problem: "a " + item.Kind.String() + " stands outside RECORD, where the signature does not cover it",
		Section: "4.1",
	})
}
