package fsdl

import (
	"cmp"
	"fmt"
	"path"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// The rules of FSDL 3.0 on the files that a slide names or holds. The extracts
// omit the file element, so these follow real slides.

func fileRules(c *slide, node *strictxml.Node) {
	own := c.components[id30(node.Value("fileid"))]
	if own == nil || own.node != node {
		own = &component{} // nothing can refer to it
	}
	nature, name := node.Value("nature"), node.Attr("name")
	switch {
	case name != nil && leavesRoot(name.Value):
		c.Refuse(name.Start, fileFault(node, name, "leaves the site", "a path from the root directory"))
	case nature == "embedded":
		own.embedded = c.embeddedFile(node)
	case nature == "dynamic" && name != nil:
		c.Warn(name.Start, fileFault(node, name, "is dynamic"+madeOnDemand, ""))
	case nature == "static" && name != nil:
		own.file = c.staticFile(node, name)
	default:
		c.Warn(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: "was not checked: we know the natures static and dynamic, each with a name, and embedded",
		})
	}
}

func leavesRoot(name string) bool {
	return !filepath.IsLocal("./" + strings.ReplaceAll(name, `\`, "/"))
}

func (c *slide) embeddedFile(node *strictxml.Node) *imageInfo {
	content, ok := grammar.ParseBase64(node.Characters())
	if !ok {
		c.Refuse(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: grammar.Quote(node.Value("fileid")) + " is embedded, but its text is not Base64",
			Allowed: "padded Base64",
		})
		return nil
	}
	return new(decodeImage(content))
}

// staticFile returns the plain file that attr names, or "" after a fault.
func (c *slide) staticFile(node *strictxml.Node, attr *strictxml.Attr) string {
	files, name := c.site.files, path.Clean("/"+attr.Value)
	if !grammar.IsRootPath(attr.Value) || len(attr.Value) > recapFileName {
		problem := fmt.Sprintf("should be a slash and then up to %d of A-Z, a-z, 0-9 and _-./, as in an earlier draft",
			recapFileName-1)
		c.Warn(attr.Start, fileFault(node, attr, problem, ""))
	}
	absence := files.whyAbsent(name)
	if absence == "" {
		return name
	}
	other := files.folded[strings.ToLower(name)]
	if other == "" {
		c.Refuse(attr.Start, fileFault(node, attr, absence, "a file's path from the root directory"))
	} else {
		c.Warn(attr.Start, fileFault(node, attr, "is "+other+" in the site, and most servers mind letter case", ""))
	}
	return other
}

func showImage30(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	file := c.resolve30(node, attr, "file")
	switch {
	case file == nil:
	case file.embedded != nil:
		c.checkImage(node, attr, "names an embedded file that ", *file.embedded, largest30)
	case file.file != "":
		c.loaded[file.file] = true
		subject := "names " + printable.Clip(file.file, longestShown) + ", which "
		c.checkImage(node, attr, subject, c.site.files.image(file.file), largest30)
	}
}

func followSlide30(c *slide, node *strictxml.Node, attr *strictxml.Attr) {
	if c.resolve30(node, attr, "file") != nil {
		followIfDefined(c, node, attr)
	}
}

// followIfDefined reports no fault, since the extracts do not even confirm the
// attribute's name.
func followIfDefined(c *slide, _ *strictxml.Node, attr *strictxml.Attr) {
	file := cmp.Or(c.components[id30(attr.Value)], c.components[folded30(attr.Value)])
	if file != nil && file.file != "" {
		c.site.enqueue(file.file)
	}
}
