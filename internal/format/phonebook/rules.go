package phonebook

import (
	"bytes"
	"fmt"
	"image"
	_ "image/gif" // for image.DecodeConfig
	_ "image/jpeg"
	"net/netip"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// A checker checks one book against the grammar.
type checker struct {
	grammar.Checker
	ids      map[string]*strictxml.Node
	pointers []pointer // resolved at the end, since they come before their targets
}

type pointer struct {
	node    *strictxml.Node
	ids     *strictxml.Attr
	section string
}

func defineID(c *checker, node *strictxml.Node, attr *strictxml.Attr) {
	if earlier := c.ids[token(attr.Value)]; earlier != nil {
		problem := fmt.Sprintf("is already the id of the %s on line %d", earlier.Name, c.Doc.Line(earlier.Start))
		c.RefuseValue(node, attr.Name, problem, "each id once in a book")
		return
	}
	c.ids[token(attr.Value)] = node
}

func notePointer(c *checker, node *strictxml.Node, attr *strictxml.Attr) {
	c.pointers = append(c.pointers, pointer{node, attr, c.Section})
}

func bookRules(c *checker, book *strictxml.Node) {
	shared := map[*strictxml.Node]bool{}
	for _, kind := range []*element{setupElement, supportElement, providerElement} {
		for entry := range book.Elements(kind.Name) {
			shared[entry] = true
			if entry.Attr(id.Name) == nil {
				c.Refuse(entry.Start, grammar.Fault{
					Element:   kind.Name,
					Attribute: id.Name,
					Problem:   "is missing",
					Allowed:   xmlName.Allowed,
					Section:   kind.Section,
				})
			}
		}
	}
	for _, p := range c.pointers {
		c.resolve(p, shared)
	}
}

func (c *checker) resolve(p pointer, shared map[*strictxml.Node]bool) {
	kind := strings.TrimSuffix(p.node.Name, "Ptr")
	for _, name := range tokens(p.ids.Value) {
		var problem string
		target := c.ids[name]
		switch {
		case target == nil:
			problem = "which is no id in this book"
		case target.Name != kind:
			problem = "which is a " + target.Name
		case !shared[target]:
			problem = "which belongs to one pop"
		default:
			continue
		}
		fault := grammar.ValueFault(p.node, p.ids, "names "+grammar.Quote(name)+", "+problem, "the id of a "+kind+" directly within phoneBook")
		fault.Section = p.section
		c.Refuse(p.ids.Start, fault)
	}
}

// advised returns e, with a warning for text that is not of the usual form.
func advised(usual grammar.Syntax, e *element) *element {
	e.Rule = func(c *checker, node *strictxml.Node) {
		if text := textOf(node); !usual.Accepts(text) {
			c.Warn(node.Start, grammar.Fault{
				Element: node.Name,
				Problem: "holds " + grammar.Quote(text) + ", which does not look like " + usual.Allowed,
			})
		}
	}
	return e
}

func addressIsDotted(c *checker, node *strictxml.Node) {
	text := textOf(node)
	if !dottedDecimal.Accepts(text) {
		c.Refuse(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: "holds " + grammar.Quote(text),
			Allowed: dottedDecimal.Allowed,
		})
	} else if _, err := netip.ParseAddr(text); err != nil {
		c.Warn(node.Start, grammar.Fault{
			Element: node.Name,
			Problem: "holds " + grammar.Quote(text) + ", whose leading zeros some dialers read as octal",
		})
	}
}

func ratesAreInOrder(c *checker, pop *strictxml.Node) {
	node := pop.Child("minBitsPerSecond")
	least, most := textOf(node), textOf(pop.Child("maxBitsPerSecond"))
	if rate.Accepts(least) && rate.Accepts(most) && counterOf(least).Compare(counterOf(most)) > 0 {
		c.Warn(node.Start, grammar.Fault{Element: node.Name, Problem: "is above maxBitsPerSecond", Section: "6.1.3"})
	}
}

// iconNotations gives the notation of each image format that an icon may have.
var iconNotations = map[string]string{"jpeg": "B64JPG", "gif": "B64GIF"}

func iconIsAnImage(c *checker, icon *strictxml.Node) {
	fault := grammar.Fault{Element: icon.Name, Problem: "is not Base64", Allowed: "a JPEG or GIF image in padded Base64"}
	decoded, ok := grammar.ParseBase64(icon.Characters())
	if !ok {
		c.Refuse(icon.Start, fault)
		return
	}
	_, format, err := image.DecodeConfig(bytes.NewReader(decoded))
	actual, named := iconNotations[format], token(icon.Value("value"))
	switch {
	case actual == "":
		fault.Problem = "holds no JPEG or GIF image"
		c.Refuse(icon.Start, fault)
	case err != nil:
		fault.Problem = fmt.Sprintf("holds a damaged image (%v)", err)
		c.Refuse(icon.Start, fault)
	case named != actual && (named == "B64JPG" || named == "B64GIF"):
		c.RefuseValue(icon, "value", "does not fit the image, which is a "+strings.ToUpper(format), actual)
	}
}
