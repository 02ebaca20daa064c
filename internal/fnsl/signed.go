package fnsl

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/strictxml"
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
		return nil, Faults{{Line: doc.Line(doc.Root.Start), Element: clip(doc.Root.Name), Problem: "holds no RECORD element", Section: "5"}}
	}
	return appendSigned(nil, record), nil
}

// RecordLine is the line on which Sign puts the start of the RECORD element.
const RecordLine = 4

// Sign returns a document of the given VERSION that holds the text of a RECORD
// element and its signature. Whether that is a valid record is for Parse to say.
func Sign(version, record string, key *PrivateKey) ([]byte, error) {
	if !languageVersion.accepts(version) {
		return nil, Faults{{Element: rootElement.name, Attribute: "VERSION", Value: new(clip(version)),
			Problem: "is not valid", Allowed: languageVersion.allowed, Section: rootElement.section}}
	}
	const end = "</FROGANS-FNSL>\n"
	head := fmt.Appendf(nil, "%s\n%s\n<FROGANS-FNSL VERSION=%q>\n%s\n", xmlDeclaration, doctype, version, record)
	signed, err := SignedBytes(append(head, end...))
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(sha1.Sum(signed))
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(head, "<SIGNATURE>%s</SIGNATURE>\n%s", base64.StdEncoding.EncodeToString(signature[:]), end), nil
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
