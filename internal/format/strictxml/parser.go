package strictxml

import (
	"bytes"
	"cmp"
	"strings"
)

// A Parser reuses its memory: a Document's nodes are valid until the next
// Parse. Its strings stay valid.
type Parser struct {
	// Entities holds the entities that are known besides the five of XML.
	Entities map[string]rune
	// MaxItems, unless 0, takes the place of the constant.
	MaxItems int

	scanner
	doc Document
	// Nodes and attributes are reached only through the pointers and slices
	// taken as they were added, so it does no harm that these two may move.
	nodes     []Node
	attrs     []Attr
	itemsLeft int // how many more nodes and attributes are allowed
}

// Parse reads a whole document. An error is a *SyntaxError.
func (p *Parser) Parse(input []byte) (*Document, error) {
	source := normalizeLineEnds(string(bytes.TrimPrefix(input, []byte(byteOrderMark))))
	p.scanner = scanner{source: source}
	p.doc = Document{Source: source}
	p.nodes = p.nodes[:0]
	p.attrs = p.attrs[:0]
	p.itemsLeft = cmp.Or(p.MaxItems, MaxItems)

	p.checkCharacters()
	p.document()
	if p.err != nil {
		return nil, p.err
	}
	return &p.doc, nil
}

func normalizeLineEnds(s string) string {
	return strings.ReplaceAll(strings.ReplaceAll(s, "\r\n", "\n"), "\r", "\n")
}

func (p *Parser) document() {
	p.declaration()
	p.outside()
	if p.at("<!DOCTYPE") {
		p.doctype()
		p.outside()
	}
	if !p.at("<") {
		p.unexpected("the first element")
		return
	}
	p.doc.Root = p.element(1)
	p.outside()
	if p.rest() != "" {
		p.failf("%s follows the end of <%s>; a file holds one document", excerpt(p.rest()), clip(p.doc.Root.Name))
	}
}

// outside reads what may stand before and after the root element.
func (p *Parser) outside() {
	for {
		p.skipSpace()
		switch {
		case p.at("<!--"):
			p.doc.Outside = append(p.doc.Outside, p.comment())
		case p.at("<?"):
			p.doc.Outside = append(p.doc.Outside, p.instruction())
		default:
			return
		}
	}
}

func (p *Parser) newNode(kind Kind) *Node {
	p.countItem()
	if len(p.nodes) == cap(p.nodes) {
		// The nodes so far stay in use where they are, so a copy would be waste.
		p.nodes = make([]Node, 0, min(2*cap(p.nodes)+16, MaxItems))
	}
	p.nodes = append(p.nodes, Node{Kind: kind, Start: p.pos})
	return &p.nodes[len(p.nodes)-1]
}

func (p *Parser) countItem() {
	p.itemsLeft--
	if p.itemsLeft < 0 {
		p.failf("more than %d elements, attributes and other items", cmp.Or(p.MaxItems, MaxItems))
	}
}

func (p *Parser) element(depth int) *Node {
	if depth > MaxDepth {
		p.failf("elements are nested more than %d deep", MaxDepth)
	}
	element := p.newNode(Element)
	p.expect("<")
	element.Name = p.name("an element's name after < (write &lt; for the sign itself)")
	element.Attrs = p.attributes(element)
	if !p.accept("/>") {
		p.expect(">")
		p.content(element, depth)
		p.endTag(element)
	}
	element.End = p.pos
	if p.err != nil {
		p.locateError(element.Name, "")
	}
	return element
}

// locateError records where the error is, unless an inner element has done so.
func (p *Parser) locateError(element, attribute string) {
	if p.err.Within == "" {
		p.err.Within = strings.TrimSpace(clip(element) + " " + clip(attribute))
	}
}

func (p *Parser) attributes(element *Node) []Attr {
	if len(p.attrs) > MaxItems {
		p.attrs = make([]Attr, 0, MaxItems+MaxAttributes) // as for nodes
	}
	first := len(p.attrs)
	for p.skipSpace() && !p.at(">") && !p.at("/") {
		attr := Attr{Start: p.pos}
		attr.Name = p.name("an attribute, > or />")
		for _, earlier := range p.attrs[first:] {
			if earlier.Name == attr.Name && p.rest() != "" {
				p.failf("attribute %s is given twice", clip(attr.Name))
			}
		}
		if len(p.attrs)-first == MaxAttributes {
			p.failf("more than %d attributes in one element", MaxAttributes)
		}
		p.countItem()
		p.equals()
		attr.Value = p.attributeValue()
		attr.End = p.pos
		if p.err != nil {
			p.locateError(element.Name, attr.Name)
		}
		p.attrs = append(p.attrs, attr)
	}
	return p.attrs[first:len(p.attrs):len(p.attrs)]
}

func (p *Parser) content(parent *Node, depth int) {
	link := &parent.firstChild
	for p.rest() != "" && !p.at("</") {
		var child *Node
		switch {
		case !p.at("<"):
			child = p.text()
		case p.at("<!--"):
			child = p.comment()
		case p.at("<![CDATA["):
			child = p.cdata()
		case p.at("<?"):
			child = p.instruction()
		default:
			child = p.element(depth + 1)
		}
		*link = child
		link = &child.next
	}
}

func (p *Parser) endTag(element *Node) {
	p.expect("</")
	if name := p.name("an element's name"); name != element.Name && p.err == nil {
		if p.rest() == "" {
			p.truncated()
		}
		p.failf("found </%s>, but <%s> of line %d is still open", clip(name), clip(element.Name), p.doc.Line(element.Start))
	}
	p.skipSpace()
	p.expect(">")
}
