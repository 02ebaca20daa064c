package strictxml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

const everything = `<?xml version='1.0' encoding="UTF-8" standalone="no" ?>
<!-- before --><!DOCTYPE a PUBLIC "public" 'system'>
<a b="1 &amp;
2" c='&#x20AC;&#10;'>one&lt;<é.x/><!--two--><?three four?><![CDATA[<five>]]></a >`

func TestParse(t *testing.T) {
	doc, err := new(Parser).Parse([]byte(byteOrderMark + strings.ReplaceAll(everything, "\n", "\r\n")))
	if err != nil {
		t.Fatal(err)
	}
	got := []string{fmt.Sprint(doc.Declaration), doc.Doctype.PublicID, doc.Doctype.SystemID, doc.Outside[0].Text}
	for _, attr := range doc.Root.Attrs {
		got = append(got, fmt.Sprintf("line %d: %s=%s", doc.Line(attr.Start), attr.Name, attr.Value))
	}
	for node := range doc.Root.Children() {
		got = append(got, fmt.Sprintf("%s|%s|%s|%s", node.Kind, node.Name, node.Text, doc.Source[node.Start:node.End]))
	}
	want := []string{
		"{1.0 UTF-8 no}", "public", "system", " before ", "line 3: b=1 & 2", "line 4: c=€\n",
		"text||one<|one&lt;", "element|é.x||<é.x/>", "comment||two|<!--two-->",
		"processing instruction|three|four|<?three four?>", "CDATA section||<five>|<![CDATA[<five>]]>",
	}
	if !slices.Equal(got, want) {
		t.Errorf(" got %q\nwant %q", got, want)
	}
}

var malformed = map[string]string{
	"<a/><b/>":                        "one document",
	"<a/>text":                        "one document",
	"text<a/>":                        "the first element",
	"<a>\n\n</b>":                     "line 3: found </b>, but <a> of line 1",
	"<a b='1' b='2'/>":                "given twice",
	"<a b='1'c='2'/>":                 "expected >",
	"<a b=1/>":                        "quotation marks",
	"<a b=“1”/>":                      "straight quotation marks",
	"<a b/>":                          "expected =",
	"<a b='<'/>":                      "runs into a <",
	"<1/>":                            "an element's name",
	"<a>x & y;</a>":                   "bare &",
	"<a>&AMP;</a>":                    "unknown entity",
	"<a>&#0;</a>":                     "not a character",
	"<a>&#xD800;</a>":                 "not a character",
	"<a>&#x110000;</a>":               "not a character",
	"<a>&#X41;</a>":                   "not a character",
	"<a>&#+65;</a>":                   "not a character",
	"<a>]]></a>":                      "may not stand in text",
	"<a><!-- -- --></a>":              "may not contain --",
	"<a><!-- ---></a>":                "may not contain --",
	"<a><?p+?></a>":                   "expected ?>",
	"<a>\x1B</a>":                     "U+001B",
	"<a>\uFFFE</a>":                   "U+FFFE",
	"<a>\xED\xA0\x80</a>":             "not UTF-8",
	" <?xml version='1.0'?><a/>":      "very first thing",
	"<?xml encoding='UTF-8'?><a/>":    "expected version",
	"<?xml version='1.0' x='y'?><a/>": "expected ?>",
	"<!DOCTYPE a []><a/>":             "internal subset",
	"<!DOCTYPE a PUBLIC 'p'><a/>":     "expected a space",
	"<!DOCTYPE a><!DOCTYPE a><a/>":    "an element's name",
	"<![CDATA[]]><a/>":                "an element's name",
	"<a><!ENTITY b 'c'>&b;</a>":       "an element's name",
}

func TestMalformed(t *testing.T) {
	for input, want := range malformed {
		_, err := new(Parser).Parse([]byte(input))
		if syntax, ok := errors.AsType[*SyntaxError](err); !ok || syntax.Truncated || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestEveryByteIsJudgedAtEveryPlaceInAWord(t *testing.T) {
	for b := range 256 {
		allowed := b >= ' ' && b < utf8.RuneSelf || strings.ContainsRune("\t\n\r", rune(b))
		for place := range 24 {
			input := []byte("<a><![CDATA[" + strings.Repeat(" ", 24) + "]]></a>")
			input[len("<a><![CDATA[")+place] = byte(b)
			if _, err := new(Parser).Parse(input); (err == nil) != allowed {
				t.Errorf("%q: got %v", input, err)
			}
		}
	}
}

func TestPublicIDCharacters(t *testing.T) {
	for id, allowed := range map[string]bool{
		"-'()+,./:=?;!*#@$_% \r\nAz09": true, "a\tb": false, "a\u00A0b": false, "a\u0085b": false, "a&b": false,
	} {
		if _, err := new(Parser).Parse([]byte(`<!DOCTYPE a PUBLIC "` + id + `" "s"><a/>`)); (err == nil) != allowed {
			t.Errorf("%q: got %v", id, err)
		}
	}
}

func TestLimits(t *testing.T) {
	for limit, document := range map[int]func(n int) string{
		MaxDepth: func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) },
		MaxItems: func(n int) string { return "<a>" + strings.Repeat("<b/>", n-1) + "</a>" },
		MaxAttributes: func(n int) string {
			tag := "<a"
			for i := range n {
				tag += fmt.Sprintf(" b%d=''", i)
			}
			return tag + "/>"
		},
	} {
		var parser Parser
		if _, err := parser.Parse([]byte(document(limit))); err != nil {
			t.Errorf("at the limit of %d: %v", limit, err)
		}
		if _, err := parser.Parse([]byte(document(limit + 1))); err == nil || !strings.Contains(err.Error(), fmt.Sprint("more than ", limit)) {
			t.Errorf("past the limit of %d: %v", limit, err)
		}
	}
}

// FuzzParse holds the parser against encoding/xml, which is more lenient: it
// must accept whatever we do, and find the same content.
func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	f.Add([]byte("<a b='&#65;\t'>x&gt;\r\n<c></c><!--d--><?e f?><![CDATA[g]]></a>"))
	for input := range malformed {
		f.Add([]byte(input))
	}
	var parser Parser
	f.Fuzz(func(t *testing.T, input []byte) {
		doc, err := parser.Parse(input)
		if err != nil {
			return
		}
		root := doc.Source[doc.Root.Start:doc.Root.End]
		if hasUnusualName(doc.Root) {
			return
		}
		ours := outline(nil, doc.Root)
		if theirs, err := standardOutline(root); err != nil || !bytes.Equal(ours, theirs) {
			t.Fatalf("%q\n        ours: %q\nencoding/xml: %q, %v", root, ours, theirs, err)
		}
		_, err = parser.Parse([]byte(root[:len(root)/2]))
		if syntax, ok := errors.AsType[*SyntaxError](err); !ok || !syntax.Truncated {
			t.Fatalf("half of %q: %v", root, err)
		}
	})
}

// hasUnusualName finds what encoding/xml reads by namespaces or by the name
// tables of an older edition of XML.
func hasUnusualName(node *Node) bool {
	names := node.Name
	for _, attr := range node.Attrs {
		names += attr.Name
	}
	return strings.ContainsFunc(names, func(r rune) bool { return r == ':' || r >= utf8.RuneSelf }) ||
		slices.ContainsFunc(slices.Collect(node.Children()), hasUnusualName)
}

func outline(out []byte, node *Node) []byte {
	switch node.Kind {
	case Text, CData:
		return append(out, node.Text...)
	case Comment, Instruction:
		return fmt.Appendf(out, "(%s %s)", node.Name, node.Text)
	}
	out = fmt.Appendf(out, "<%s", node.Name)
	for _, attr := range node.Attrs {
		out = fmt.Appendf(out, " %s=%s", attr.Name, whiteSpaceToBlanks.Replace(attr.Value))
	}
	for child := range node.Children() {
		out = outline(out, child)
	}
	return append(out, '>')
}

func standardOutline(document string) (out []byte, err error) {
	for decoder := xml.NewDecoder(strings.NewReader(document)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return out, nil
		} else if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.CharData:
			out = append(out, token...)
		case xml.Comment:
			out = fmt.Appendf(out, "( %s)", token)
		case xml.ProcInst:
			out = fmt.Appendf(out, "(%s %s)", token.Target, token.Inst)
		case xml.StartElement:
			out = fmt.Appendf(out, "<%s", token.Name.Local)
			for _, attr := range token.Attr {
				out = fmt.Appendf(out, " %s=%s", attr.Name.Local, whiteSpaceToBlanks.Replace(attr.Value))
			}
		case xml.EndElement:
			out = append(out, '>')
		}
	}
}
