package fnsl

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// SignedBytes returns what the signature of a document covers (FNSL 14). The
// document need not be valid, only well formed.
func SignedBytes(raw []byte) ([]byte, error) {
	doc, err := ParseXML(raw)
	if err != nil {
		return nil, err
	}
	record := doc.Root.Child("RECORD")
	if record == nil {
		return nil, Faults{{
			Line:    doc.Line(doc.Root.Start),
			Element: grammar.Clip(doc.Root.Name),
			Problem: "holds no RECORD element",
			Section: "5",
		}}
	}
	return appendSigned(nil, record), nil
}

func appendSigned(out []byte, node *strictxml.Node) []byte {
	switch node.Kind {
	case strictxml.Text:
		return appendEscaped(out, node.Text)
	case strictxml.Comment:
		return appendAll(out, "<!--", node.Text, "-->")
	case strictxml.Instruction:
		return appendAll(out, "<?", node.Name, " ", node.Text, "?>")
	case strictxml.CData:
		return appendAll(out, "<![CDATA[", node.Text, "]]>")
	}
	out = appendAll(out, "<", node.Name)
	for _, attr := range node.Attrs {
		out = appendAll(out, " ", attr.Name, `="`)
		out = append(appendEscaped(out, attr.Value), '"')
	}
	if node.Empty() {
		return append(out, "/>"...)
	}
	out = append(out, '>')
	for child := range node.Children() {
		out = appendSigned(out, child)
	}
	return appendAll(out, "</", node.Name, ">")
}

var escaper = strings.NewReplacer("&", "&amp;", "<", "&lt;")

func appendEscaped(out []byte, text string) []byte { return append(out, escaper.Replace(text)...) }

func appendAll(out []byte, parts ...string) []byte {
	for _, part := range parts {
		out = append(out, part...)
	}
	return out
}
