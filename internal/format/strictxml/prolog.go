package strictxml

import (
	"strings"
	"unicode/utf8"
)

func (p *Parser) declaration() {
	if !p.at("<?xml ") && !p.at("<?xml\n") && !p.at("<?xml\t") {
		return
	}
	p.expect("<?xml")
	d := &p.doc.Declaration
	d.Version = p.setting("version")
	if d.Version == "" {
		p.unexpected(`version="1.0"`)
	}
	d.Encoding = p.setting("encoding")
	d.Standalone = p.setting("standalone")
	p.skipSpace()
	p.expect("?>")
}

// setting reads name="value" within the declaration, if that comes next.
func (p *Parser) setting(name string) string {
	start := p.pos
	if !p.skipSpace() || !p.accept(name) {
		if p.err == nil {
			p.pos = start
		}
		return ""
	}
	p.equals()
	value := p.literal()
	if value == "" {
		p.failf("%s is empty in <?xml …?>", name)
	}
	return value
}

func (p *Parser) doctype() {
	d := &p.doc.Doctype
	d.Start = p.pos
	p.expect("<!DOCTYPE")
	p.requireSpace()
	d.Name = p.name("the root element's name")
	p.skipSpace()
	d.Public = p.accept("PUBLIC")
	if d.Public {
		p.requireSpace()
		d.PublicID = p.publicID()
	}
	if d.Public || p.accept("SYSTEM") {
		p.requireSpace()
		d.SystemID = p.literal()
		p.skipSpace()
	}
	if p.at("[") {
		p.failf("the DOCTYPE has an internal subset; remove the part in [ ]")
	}
	p.expect(">")
}

// literal reads a quoted string in which references mean nothing.
func (p *Parser) literal() string { return p.until(p.openQuote()) }

// publicIDCharacters is the production PubidChar of XML 2.3.
const publicIDCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 \n-'()+,./:=?;!*#@$_%"

func (p *Parser) publicID() string {
	id := p.literal()
	if rest := strings.TrimLeft(id, publicIDCharacters); rest != "" {
		r, _ := utf8.DecodeRuneInString(rest)
		p.failf("character %U is not allowed in the DOCTYPE's public identifier", r)
	}
	return id
}
