package fsdl

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The rules of FSDL 2.1 that involve several values or files. Each ignores a malformed
// value, since the tables in elements21.go have already reported it.

const (
	maxWeight     = 65535 // bytes of a slide and its images
	advisedWeight = 32767
	maxCharacters = 768 // of a TEXT
	maxFilters    = 16  // of a resource
	maxContents   = 128 // of a slide
)

var (
	language21 = &grammar.Language{Title: "this element", Spec: "FSDL 2.1"}
	doctype21  = grammar.Doctype{
		Root:     "FROGANS",
		PublicID: "-//STG Interactive//DTD Frogans FSDL 2.1//EN",
		SystemID: "http://www.frogans.com/en/doc/fsdl21.dtd",
	}
)

func (c *slide) check21() {
	c.version = Version21
	c.Section = "3.2"
	c.CheckProlog(doctype21)
	if c.Doc.Declaration.Encoding != "" {
		c.Warn(0, grammar.Fault{
			Problem: "the XML declaration should not name the encoding, which the Player takes from the lookup record",
			Section: "3.3",
		})
	}
	c.refusePHP()
	root21.Check(c)

	weight, words := c.weight()
	switch {
	case weight > maxWeight:
		c.Refuse(grammar.WholeFile, grammar.Fault{
			Problem: words,
			Allowed: fmt.Sprintf("a total size of up to %d", maxWeight),
			Section: "3.4",
		})
	case weight > advisedWeight:
		c.Warn(grammar.WholeFile, grammar.Fault{
			Problem: fmt.Sprintf("%s, and should have at most %d", words, advisedWeight),
			Section: "3.4",
		})
	}
	c.Section = root21.Section
}

// id21 is an identifier in the space of RESID or of FONTID.
func id21(space, value string) identifier { return identifier{space, strings.ToLower(value)} }

func defines21(space string) attributeRule {
	return func(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
		c.define(id21(space, attr.Value), node, attr, "each "+space+" once in a slide, whatever its letter case")
	}
}

func refers21(space string) attributeRule {
	return func(c *slide, node *strictxml.Node, attr *strictxml.Attr) { c.resolve21(space, node, attr) }
}

func (c *slide) resolve21(space string, node *strictxml.Node, attr *strictxml.Attr) *component {
	found := c.definedAbove(id21(space, attr.Value), node)
	if found == nil {
		c.RefuseValue(node, attr.Name, "is not defined above", "a "+space+" that an earlier element defines")
	}
	return found
}

// resource returns the resource that an attribute of node names, or nil.
func (c *slide) resource(node *strictxml.Node, name string) *component {
	return c.components[id21("RESID", node.Value(name))]
}

func showResource(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	if shown := c.resolve21("RESID", node, attr); shown != nil && shown.file != "" {
		c.loaded[shown.file] = true
	}
}

func setImageRules(c *slide, node *strictxml.Node) {
	file := node.Attr("FILE")
	if file == nil || !grammar.RootPath.Accepts(file.Value) || !c.requireFile(node, file) {
		return
	}
	c.checkImage(node, file, "", c.site.files.image(file.Value), largest21)
	if own := c.resource(node, "RESID"); own != nil && own.node == node {
		own.file = file.Value
	}
	if node.Value("CACHE") == "ON" {
		c.loaded[file.Value] = true
	}
}

func copyResource(c *slide, node *strictxml.Node) {
	own, source := c.resource(node, "RESID"), c.resource(node, "SOURCE")
	if own != nil && own.node == node && source != nil {
		own.file = source.file
		own.inherited = source.inherited + source.filters
	}
}

func countFilters(c *slide, process *strictxml.Node) {
	target := c.resource(process, "RESID")
	if target == nil {
		return
	}
	target.filters += len(slices.Collect(process.Elements("FILTER")))
	total := target.filters + target.inherited
	switch {
	case target.filters > maxFilters:
		problem := fmt.Sprintf("has %d FILTER elements by now", target.filters)
		c.RefuseValue(process, "RESID", problem, fmt.Sprintf("up to %d for one resource", maxFilters))
	case total > maxFilters:
		problem := fmt.Sprintf("has %d FILTER elements with those of its SOURCE, and a Player may allow only %d",
			total, maxFilters)
		c.WarnValue(process, "RESID", problem)
	}
}

func rowsFitTheBitmap(c *slide, node *strictxml.Node) {
	width, ok := number21(node.Value("WIDTH"), 1, 16)
	if kind := node.Value(bitmap.Name); ok && bitmap.Syntax.Accepts(kind) {
		for row := range node.Elements("PIX") {
			c.checkPixels(row, itemsOf(row, ","), kind, width, "as the WIDTH of SETPIXELS says")
		}
	}
}

func areaHasThreePoints(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	if shape := node.Value(form.Name); (shape == "POLY-A" || shape == "POLX-A") && distinctPoints(attr.Value) < 3 {
		c.RefuseValue(node, attr.Name, "has only 2 different points", "3 or more for an area")
	}
}

func textIsShort(c *slide, node *strictxml.Node) {
	const zeroWidthSpace = "\u200B"
	words := grammar.Fields(strings.ReplaceAll(node.Characters(), zeroWidthSpace, " "))
	if count := utf8.RuneCountInString(strings.Join(words, " ")); count > maxCharacters {
		c.Refuse(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: fmt.Sprintf("holds %d characters", count),
			Allowed: fmt.Sprintf("up to %d", maxCharacters),
		})
	}
}

func countContent(c *slide, node *strictxml.Node) {
	c.contents++
	if c.contents == maxContents+1 {
		c.Refuse(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: "is one too many",
			Allowed: fmt.Sprintf("up to %d in a slide, with those in buttons", maxContents),
		})
	}
}
