package fsdl

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

type (
	element   = grammar.Element[*slide]
	attribute = grammar.Attribute[*slide]
	child     = grammar.Child[*slide]
	// An attributeRule is what the tables cannot say of a valid value.
	attributeRule = func(*slide, *strictxml.Node, *strictxml.Attr)
)

// A slide checks one document against the grammar of its version.
type slide struct {
	grammar.Checker
	site     *site
	version  Version
	encoding string

	// The rules record what they find here.
	components map[identifier]*component
	loaded     map[string]bool // the image files that count towards its weight
	contents   int             // CONTENT elements so far
}

// An identifier is a name within the space in which it must be unique.
type identifier struct{ space, name string }

// A component is an element that others refer to.
type component struct {
	node      *strictxml.Node
	file      string     // the plain file of the site that it stands for, if any
	embedded  *imageInfo // what a file element of 3.0 holds instead
	filters   int        // applied to it
	inherited int        // filters that it has from what it is a copy of
}

func (s *site) checkSlide(name string) {
	raw, doc, err := s.readSlide(name)
	if err != nil {
		for _, fault := range grammar.FaultsOf(err) {
			fault.File = name
			s.report.Faults = append(s.report.Faults, fault)
		}
		return
	}
	c := &slide{
		Checker:    grammar.Checker{Doc: doc, File: name, Language: language21, Section: "4"},
		site:       s,
		encoding:   grammar.EncodingOf(raw),
		components: map[identifier]*component{},
		loaded:     map[string]bool{},
	}
	switch doc.Root.Name {
	case root21.Name:
		c.check21()
	case root30.Name:
		c.check30()
	default:
		c.refuseRoot()
	}
	if c.version != "" {
		s.versions[name] = c.version
		s.checkMatchesFirst(c)
		s.checkAgainstLookup(c)
	}
	c.Sort()
	s.report.Faults = append(s.report.Faults, c.Faults...)
	s.report.Warnings = append(s.report.Warnings, c.Warnings...)
}

// refuseRoot reports a document that is a slide of neither version.
func (c *slide) refuseRoot() {
	c.Refuse(c.Doc.Root.Start, grammar.Fault{
		Element: grammar.Clip(c.Doc.Root.Name),
		Problem: "is not the root of a slide",
		Allowed: "FROGANS in FSDL 2.1, or frogans-fsdl in FSDL 3.0",
	})
}

func (s *site) readSlide(name string) ([]byte, *strictxml.Document, error) {
	if size := s.files.size(name); size > maxRead {
		return nil, nil, fmt.Errorf("the file has %d bytes, far more than any slide may", size)
	}
	raw, err := s.files.read(name)
	if err != nil {
		return nil, nil, grammar.Faults{{Problem: "the file " + unreadable(err)}}
	}
	doc, err := grammar.Read(&strictxml.Parser{Entities: grammar.FrogansEntities}, raw)
	if err == nil {
		return raw, doc, nil
	}
	if fault, found := findPHP(raw); found {
		return nil, nil, grammar.Faults{fault}
	}
	return nil, nil, err
}

// define makes node the component of an identifier, unless that is taken.
func (c *slide) define(id identifier, node *strictxml.Node, attr *strictxml.Attr, allowed string) {
	if earlier := c.components[id]; earlier != nil {
		problem := fmt.Sprintf("already names the %s on line %d", earlier.node.Name, c.Doc.Line(earlier.node.Start))
		c.RefuseValue(node, attr.Name, problem, allowed)
		return
	}
	c.components[id] = &component{node: node}
}

// definedAbove returns the component of an identifier, if it comes before node.
func (c *slide) definedAbove(id identifier, node *strictxml.Node) *component {
	if found := c.components[id]; found != nil && found.node != node {
		return found
	}
	return nil
}

// weight returns how many bytes a Player loads for the slide, as a number and
// as a sentence.
func (c *slide) weight() (int64, string) {
	total, images := c.site.files.size(c.File), slices.Sorted(maps.Keys(c.loaded))
	for _, name := range images {
		total += c.site.files.size(name)
	}
	if len(images) == 0 {
		return total, fmt.Sprintf("the slide has %d bytes", total)
	}
	return total, fmt.Sprintf("the slide has %d bytes with its images (%s)",
		total, printable.Clip(strings.Join(images, ", "), longestShown))
}

// longestShown leaves any file name of FSDL 2.1 whole in a message.
const longestShown = 256

func fileFault(node *strictxml.Node, attr *strictxml.Attr, problem, allowed string) grammar.Fault {
	fault := grammar.ValueFault(node, attr, problem, allowed)
	fault.Value = new(printable.Clip(attr.Value, longestShown))
	return fault
}

// checkPixels checks the number of items in the text of node, and the size of
// each. The bitmap's kind has a letter for each byte of a pixel.
func (c *slide) checkPixels(node *strictxml.Node, items []string, kind string, want int, because string) {
	pixel := grammar.Hexadecimal(len(kind))
	for i, item := range items {
		if !pixel.Accepts(item) {
			problem := fmt.Sprintf("holds %s as pixel %d", grammar.Quote(item), i+1)
			c.Refuse(node.Start, grammar.Fault{
				Element: node.Name,
				Problem: problem,
				Allowed: pixel.Allowed + " for " + kind,
			})
			return
		}
	}
	if len(items) != want {
		problem := fmt.Sprintf("holds %d pixels", len(items))
		c.Refuse(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: problem,
			Allowed: fmt.Sprintf("exactly %d, %s", want, because),
		})
	}
}

// itemsOf splits the text of node, and drops the white space around each item.
func itemsOf(node *strictxml.Node, separator string) []string {
	text := grammar.TrimSpace(node.Characters())
	if text == "" {
		return nil
	}
	items := strings.Split(text, separator)
	for i := range items {
		items[i] = grammar.TrimSpace(items[i])
	}
	return items
}

func required(name string, syntax grammar.Syntax) attribute {
	return attribute{Name: name, Syntax: syntax}
}

func optional(name string, syntax grammar.Syntax) attribute { return optionalIf(nil, name, syntax) }

func optionalIf(condition *grammar.Condition, name string, syntax grammar.Syntax) attribute {
	return attribute{Name: name, Syntax: syntax, Optional: true, OnlyIf: condition}
}

// switchAttribute is the attribute of a switch, which is optional if it has a default.
func switchAttribute(s grammar.Switch) attribute {
	return attribute{Name: s.Name, Syntax: s.Syntax, Optional: s.Default != ""}
}

func choice(name string, values ...string) grammar.Switch {
	return grammar.Switch{Name: name, Syntax: grammar.OneOf(values...)}
}

// The syntax that the two versions share.
var (
	color          = grammar.Hexadecimal(3)
	alpha          = grammar.Hexadecimal(1)
	wordCharacters = grammar.Alphanumerics.With("_")
)
