package fsdl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The rules of FSDL 3.0 that involve several values. We have only extracts of the
// specification, so what they do not cover is at most a warning, apart from
// references to identifiers.

const maxPathItems = 512

// The limits of OP3FT's "FSDL 3.0 Recap", which is older than the extracts.
const (
	recapDocument   = 64 << 10
	recapWeight     = 256 << 10
	recapIdentifier = 16
	recapFileName   = 1024
)

var language30 = &grammar.Language{Title: "this element", Spec: "FSDL 3.0"}

func (c *slide) check30() {
	c.version = Version30
	c.Language = language30
	c.Lenient = true
	c.Section = "6"
	c.CheckOptionalProlog(c.encoding)
	c.refusePHP()
	c.warnOfRoot(c.Doc.Root)
	root30.Check(c)

	const tooHeavy = "%s, and an earlier draft allows only %d"
	if size := c.site.files.size(c.File); size > recapDocument {
		c.Warn(grammar.WholeFile, grammar.Fault{
			Problem: fmt.Sprintf(tooHeavy, fmt.Sprintf("the document has %d bytes", size), recapDocument),
			Section: "5.1",
		})
	}
	if weight, words := c.weight(); weight > recapWeight {
		c.Warn(grammar.WholeFile, grammar.Fault{Problem: fmt.Sprintf(tooHeavy, words, recapWeight), Section: "5.1"})
	}
}

func (c *slide) warnOfRoot(root *strictxml.Node) {
	if root.Value("version") != string(Version30) {
		c.Warn(root.Start, grammar.Fault{Element: root.Name, Problem: `should have version="3.0"`})
	}
	for item := range root.Children() {
		if item.Kind == strictxml.Element && root30.Find(item.Name) == nil {
			c.Warn(item.Start, grammar.Fault{
				Element: grammar.Clip(item.Name),
				Problem: "is not an element that the extracts name for this place, and was not checked",
			})
		}
	}
	if stray := grammar.TrimSpace(root.Characters()); stray != "" {
		c.Warn(root.Start, grammar.Fault{Element: root.Name, Problem: "holds the text " + grammar.Quote(stray)})
	}
}

// All kinds of component share one namespace. The extracts do not say whether letter
// case counts in it, so each name is also recorded in lower case, in a second one.
func id30(value string) identifier     { return identifier{"exact", value} }
func folded30(value string) identifier { return identifier{"folded", strings.ToLower(value)} }

func define30(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	id := attr.Value
	if !wordCharacters.Spells(id, 1, recapIdentifier) {
		problem := fmt.Sprintf("should be 1 to %d of A-Z, a-z, 0-9 and _, as in an earlier draft", recapIdentifier)
		c.WarnValue(node, attr.Name, problem)
	}
	if c.components[id30(id)] == nil && c.components[folded30(id)] != nil {
		c.WarnValue(node, attr.Name, "differs from an earlier identifier only in letter case, which a Player may ignore")
	}
	c.define(id30(id), node, attr, "each identifier once in a slide, whatever it names")
	c.components[folded30(id)] = c.components[id30(id)]
}

func refers30(kinds ...string) attributeRule {
	return func(c *slide, node *strictxml.Node, attr *strictxml.Attr) { c.resolve30(node, attr, kinds...) }
}

// resolve30 returns the component that attr names, if it is of one of the kinds.
func (c *slide) resolve30(node *strictxml.Node, attr *strictxml.Attr, kinds ...string) *component {
	if attr.Value == "" {
		return nil
	}
	found := c.definedAbove(id30(attr.Value), node)
	if found == nil {
		found = c.definedAbove(folded30(attr.Value), node)
		if found != nil {
			c.WarnValue(node, attr.Name, "is defined in another letter case, which a Player may not ignore")
		}
	}
	problem := "is not defined above"
	if found != nil {
		if slices.Contains(kinds, found.node.Name) {
			return found
		}
		problem = fmt.Sprintf("names the %s on line %d", found.node.Name, c.Doc.Line(found.node.Start))
	}
	c.RefuseValue(node, attr.Name, problem, "the identifier of an earlier "+grammar.OneOf(kinds...).Allowed)
	return nil
}

// followInnerReferences checks the identifiers that the children of an element name.
// The extracts do not define those children, so nothing else about them is checked.
func followInnerReferences(c *slide, parent *strictxml.Node) {
	for node := range parent.Children() {
		for i := range node.Attrs {
			attr := &node.Attrs[i]
			if kinds, isReference := innerReferences[attr.Name]; isReference {
				c.resolve30(node, attr, kinds...)
			}
		}
	}
}

func pixelsFillTheBitmap(c *slide, node *strictxml.Node) {
	sides, ok := parseNumbers30(node.Value("columns")+","+node.Value("rows"), []span{bitmapSide, bitmapSide})
	if kind := node.Value(pix.Name); ok && pix.Syntax.Accepts(kind) {
		c.checkPixels(node, itemsOf(node, ";"), kind, sides[0]*sides[1], "which is columns times rows")
	}
}

func pathIsWhole(c *slide, node *strictxml.Node) {
	if problem, allowed := pathFault(itemsOf(node, ";")); problem != "" {
		c.Refuse(node.Start, grammar.Fault{Element: node.Name, Problem: problem, Allowed: allowed})
	}
}

func pathFault(items []string) (problem, allowed string) {
	const jumps = "a Ju first, never last, and never twice running"
	isJump := func(i int) bool { return strings.HasPrefix(items[i], "Ju:") }
	for i, item := range items {
		switch {
		case !pathItem.Accepts(item):
			return fmt.Sprintf("holds %s as item %d", grammar.Quote(item), i+1), pathItem.Allowed
		case i == 0 && !isJump(i):
			return "starts with " + grammar.Quote(item), jumps
		case i > 0 && isJump(i) && isJump(i-1):
			return fmt.Sprintf("jumps again in item %d", i+1), jumps
		}
	}
	switch {
	case len(items) < 2 || len(items) > maxPathItems:
		return fmt.Sprintf("holds %d items", len(items)), fmt.Sprintf("2 to %d", maxPathItems)
	case isJump(len(items) - 1):
		return "ends with a jump", jumps
	}
	return "", ""
}

func layersSuitAButton(c *slide, button *strictxml.Node) {
	c.Section = layer.Section
	for node := range button.Elements(layer.Name) {
		if value := node.Value("leapout"); value != "lead" && leapout.Accepts(value) {
			c.RefuseValue(node, "leapout", "is not valid in a button", "lead")
		}
		visible, combine := node.Value("visible"), node.Value("combine")
		if visible != "always" && visibility.Accepts(visible) && combine != "clip" && combination.Accepts(combine) {
			c.RefuseValue(node, "combine", "is not valid for a layer that is not always visible", "clip")
		}
	}
}
