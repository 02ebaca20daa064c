package fsdl

import (
	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The rules of FSDL 2.1 on where a slide leads.

// requireFile reports whether the file that attr names is there, and refuses it if not.
func (c *slide) requireFile(node *strictxml.Node, attr *strictxml.Attr) bool {
	absence := c.site.files.whyAbsent(attr.Value)
	if absence != "" {
		c.Refuse(attr.Start, fileFault(node, attr, absence, "a file's path from the root directory"))
	}
	return absence == ""
}

func followSlide(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	if absence := c.site.files.whyAbsent(attr.Value); absence != "" && isProgram(attr.Value) {
		c.Warn(attr.Start, fileFault(node, attr, absence+madeOnDemand, ""))
	} else if c.requireFile(node, attr) {
		c.site.enqueue(attr.Value)
	}
}

func followButton(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	switch node.Value(goTo.Name) {
	case "SLIDE":
		followSlide(c, node, attr)
	case "PIC":
		if c.requireFile(node, attr) {
			c.checkImage(node, attr, "", c.site.files.image(attr.Value), anySize)
		}
	case "DOWNLOAD":
		c.requireFile(node, attr)
	}
}

func warnOfPost(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	if attr.Value != "" {
		fault := grammar.ValueFault(node, attr, "makes the Player ask with POST, which a plain file server may refuse", "")
		fault.Section = "19.3"
		c.Warn(attr.Start, fault)
	}
}

func redirectStandsAlone(c *slide, root *strictxml.Node) {
	if root.Child(redirect.Name) == nil {
		return
	}
	c.site.redirects[c.File] = c
	for item := range root.Children() {
		if item.Kind == strictxml.Element && item.Name != redirect.Name && item.Name != session.Name {
			c.Refuse(item.Start, grammar.Fault{
				Element: grammar.Clip(item.Name),
				Problem: "stands beside REDIRECT",
				Allowed: "only SESSION",
				Section: redirect.Section,
			})
			return
		}
	}
}
