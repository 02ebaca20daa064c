package strictxml

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

var predefined = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "quot": '"', "apos": '\''}

func (p *Parser) text() *Node {
	node := p.newNode(Text)
	raw, _, found := strings.Cut(p.rest(), "<")
	if !found {
		p.truncated()
	} else if i := strings.Index(raw, "]]>"); i >= 0 {
		p.pos += i
		p.failf("]]> may not stand in text; write ]]&gt;")
	}
	node.Text = p.resolve(raw)
	node.End = p.pos
	return node
}

func (p *Parser) attributeValue() string {
	quote := p.openQuote()
	raw, _, closed := strings.Cut(p.rest(), quote)
	switch {
	case strings.Contains(raw, "<"):
		p.failf("the value that starts %s runs into a <; close it with %s, or write &lt;", excerpt(raw), quote)
	case !closed:
		p.truncated()
	}
	// Before references are resolved: &#10; stays a line feed (XML 3.3.3).
	if strings.Contains(raw, "\n") || strings.Contains(raw, "\t") {
		raw = whiteSpaceToBlanks.Replace(raw)
	}
	value := p.resolve(raw)
	p.expect(quote)
	return value
}

var whiteSpaceToBlanks = strings.NewReplacer("\n", " ", "\t", " ")

// resolve moves over raw, which comes next, and returns it with its references
// replaced.
func (p *Parser) resolve(raw string) string {
	var resolved strings.Builder
	for p.err == nil {
		plain, after, found := strings.Cut(raw, "&")
		p.pos += len(plain)
		if !found && resolved.Len() == 0 {
			return plain
		}
		resolved.WriteString(plain)
		if !found {
			break
		}
		reference, rest, ended := strings.Cut(after, ";")
		if !ended || strings.ContainsAny(reference, " \n&") {
			p.failf("a bare & in %s; write &amp;", excerpt(p.rest()))
			break
		}
		p.pos += len("&;") + len(reference)
		resolved.WriteRune(p.character(reference))
		raw = rest
	}
	return resolved.String()
}

// character returns what &reference; stands for.
func (p *Parser) character(reference string) rune {
	if digits, numeric := strings.CutPrefix(reference, "#"); numeric {
		base := 10
		if hex, ok := strings.CutPrefix(digits, "x"); ok {
			digits = hex
			base = 16
		}
		code, err := strconv.ParseUint(digits, base, 31)
		if err != nil || !isCharacter(rune(code)) {
			p.failf("%s is not a character that XML allows", excerpt("&"+reference+";"))
		}
		return rune(code)
	}
	r, known := predefined[reference]
	if !known {
		r, known = p.Entities[reference]
	}
	if !known {
		names := slices.AppendSeq(slices.Collect(maps.Keys(predefined)), maps.Keys(p.Entities))
		slices.Sort(names)
		p.failf("unknown entity %s; known are %s", excerpt("&"+reference+";"), strings.Join(names, ", "))
	}
	return r
}

func (p *Parser) comment() *Node {
	node := p.newNode(Comment)
	p.expect("<!--")
	node.Text = p.until("--")
	if p.rest() != "" && !p.at(">") {
		p.failf("a comment may not contain --")
	}
	p.expect(">")
	node.End = p.pos
	return node
}

func (p *Parser) cdata() *Node {
	node := p.newNode(CData)
	p.expect("<![CDATA[")
	node.Text = p.until("]]>")
	node.End = p.pos
	return node
}

func (p *Parser) instruction() *Node {
	node := p.newNode(Instruction)
	p.expect("<?")
	node.Name = p.name("a name after <?")
	if strings.EqualFold(node.Name, "xml") && p.rest() != "" {
		p.failf("<?xml …?> must be in lower case and the very first thing in the file, with no blank line or space before it")
	}
	if p.skipSpace() {
		node.Text = p.until("?>")
	} else {
		p.expect("?>")
	}
	node.End = p.pos
	return node
}
