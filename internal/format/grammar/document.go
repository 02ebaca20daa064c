package grammar

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// FrogansEntities holds what FNSL 4.3 and FSDL 8.2 add to the five entities of XML.
var FrogansEntities = map[string]rune{"copy": '©', "reg": '®', "num": '#', "dollar": '$', "euro": '€', "nbsp": '\u00A0'}

// Read parses a document in UTF-8 or UTF-16. An error is of type Faults.
func Read(parser *strictxml.Parser, raw []byte) (*strictxml.Document, error) {
	// The parser itself finds the line of a byte that is not UTF-8.
	text := bytes.TrimLeft(raw, "\uFEFF")
	if fileio.DetectEncoding(raw) != fileio.UTF8 {
		var err error
		if text, err = fileio.DecodeText(raw); err != nil {
			return nil, FaultsOf(err)
		}
	}
	doc, err := parser.Parse(text)
	syntax, failed := errors.AsType[*strictxml.SyntaxError](err)
	if !failed {
		return doc, nil
	}
	fault := SyntaxFault(syntax, text)
	if syntax.Within != "" {
		fault.Problem = "in " + syntax.Within + ", " + fault.Problem
	}
	return nil, Faults{fault}
}

// SyntaxFault turns the parser's error about text into a Fault.
func SyntaxFault(err *strictxml.SyntaxError, text []byte) Fault {
	switch {
	case !err.Truncated:
		return Fault{Line: err.Line, Problem: err.Problem}
	case len(bytes.TrimSpace(text)) == 0:
		return Fault{Problem: "the file is empty; it may still be being written", truncated: true}
	}
	return Fault{Line: err.Line, Problem: err.Problem + "; it is half written or was cut short", truncated: true}
}

// EncodingOf names the encoding of a file that Read takes: UTF-8 or UTF-16.
func EncodingOf(raw []byte) string {
	if fileio.DetectEncoding(raw) == fileio.UTF8 {
		return "UTF-8"
	}
	return "UTF-16"
}

// CheckOptionalProlog is for a language that demands neither an XML declaration
// nor a DOCTYPE: what the document does say must be true of it.
func (c *Checker) CheckOptionalProlog(encoding string) {
	d := c.Doc.Declaration
	if d.Version != "" && d.Version != "1.0" {
		c.Refuse(0, Fault{Problem: "the XML declaration has version " + Quote(d.Version), Allowed: "1.0"})
	}
	if d.Standalone != "" && d.Standalone != "no" && d.Standalone != "yes" {
		c.Refuse(0, Fault{Problem: "the XML declaration has standalone " + Quote(d.Standalone), Allowed: "yes or no"})
	}
	if named := strings.ToUpper(d.Encoding); named != "" && !strings.HasPrefix(named, encoding) {
		fault := Fault{Problem: fmt.Sprintf("the XML declaration names the encoding %s, but the file is %s", Quote(d.Encoding), encoding)}
		// A code page would turn all but ASCII into other letters, unnoticed.
		if strings.HasPrefix(named, "UTF") || utf8.RuneCountInString(c.Doc.Source) == len(c.Doc.Source) {
			c.Warn(0, fault)
		} else {
			fault.Allowed = fmt.Sprintf("encoding=%q", encoding)
			c.Refuse(0, fault)
		}
	}
	if d := c.Doc.Doctype; d.Name != "" && d.Name != c.Doc.Root.Name {
		c.Refuse(d.Start, Fault{Problem: "the DOCTYPE names the root " + Quote(d.Name), Allowed: c.Doc.Root.Name})
	}
}

// XMLDeclaration opens a record or a slide.
const XMLDeclaration = `<?xml version="1.0"?>`

// A Doctype is the DOCTYPE that a language demands, in its SYSTEM or PUBLIC form.
type Doctype struct{ Root, PublicID, SystemID string }

func (d Doctype) String() string { return `<!DOCTYPE ` + d.Root + ` SYSTEM "` + d.SystemID + `">` }

// CheckProlog demands XMLDeclaration and the DOCTYPE. It leaves the declared
// encoding to the caller.
func (c *Checker) CheckProlog(want Doctype) {
	const allowed = XMLDeclaration + `, with or without standalone="no"`
	switch d := c.Doc.Declaration; {
	case d.Version == "":
		c.Refuse(0, Fault{Problem: "the XML declaration is missing", Allowed: allowed})
	case d.Version != "1.0":
		c.Refuse(0, Fault{Problem: "the XML declaration has version " + Quote(d.Version), Allowed: allowed})
	case d.Standalone != "" && d.Standalone != "no":
		c.Refuse(0, Fault{Problem: "the XML declaration has standalone " + Quote(d.Standalone), Allowed: allowed})
	}
	switch d := c.Doc.Doctype; {
	case d.Name == "":
		c.Refuse(c.Doc.Root.Start, Fault{Problem: "the DOCTYPE is missing", Allowed: want.String()})
	case d.Name != want.Root, d.SystemID != want.SystemID,
		d.Public && strings.Join(Fields(d.PublicID), " ") != want.PublicID:
		c.Refuse(d.Start, Fault{
			Problem: "the DOCTYPE is not that of " + c.Language.Title,
			Allowed: want.String() + ", or its PUBLIC form",
		})
	}
}
