package sign

import (
	"errors"
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// maxDraftSize leaves room for the largest record saved as UTF-16.
const maxDraftSize = 2*fnsl.MaxSize + 2

// A draft is the text of a RECORD element on its way to being signed. Edits
// keep the author's layout and add no line, so that a fault can be reported at
// its line in the author's file.
type draft struct {
	record  string
	version string
	line    int  // of the file, where record starts
	signed  bool // the file has a signature, valid or not
}

// readDraft takes a whole FNSL document, signed or not, or a bare RECORD
// element. Declarations, and comments outside RECORD, are left behind.
func readDraft(path string) (*draft, error) {
	raw, err := recordfile.Read(path, maxDraftSize)
	if err != nil {
		return nil, err
	}
	text, err := fileio.DecodeText(raw)
	if err != nil {
		return nil, err
	}
	doc, err := fnsl.ParseXML(text)
	if err != nil {
		return nil, err
	}
	d := &draft{version: fnsl.Version}
	record := doc.Root
	if doc.Root.Name == "FROGANS-FNSL" {
		if record, err = d.unwrap(doc); err != nil {
			return nil, err
		}
	}
	if record == nil || record.Name != "RECORD" {
		return nil, errors.New("this is not a draft: a draft is a RECORD element, alone or within FROGANS-FNSL")
	}
	d.record = doc.Source[record.Start:record.End]
	d.line = doc.Line(record.Start)
	return d, nil
}

// unwrap finds the RECORD of a document, and refuses what signing would drop.
func (d *draft) unwrap(doc *strictxml.Document) (*strictxml.Node, error) {
	stray := func(offset int, what string) error {
		return fnsl.Faults{{
			Line:    doc.Line(offset),
			Element: "FROGANS-FNSL",
			Problem: "holds " + what,
			Allowed: "VERSION, one RECORD and a SIGNATURE; give each record a file of its own",
			Section: "5",
		}}
	}
	for _, attr := range doc.Root.Attrs {
		if attr.Name != "VERSION" {
			return nil, stray(attr.Start, "an unknown attribute")
		}
		d.version = attr.Value
	}
	record := doc.Root.Child("RECORD")
	for item := range doc.Root.Children() {
		switch {
		case item == record, item.Kind == strictxml.Comment:
		case item.Kind == strictxml.Text && strings.TrimSpace(item.Text) == "":
		case item.Kind == strictxml.Element && item.Name == "SIGNATURE":
			d.signed = !item.Empty()
		default:
			return nil, stray(item.Start, "a stray "+item.Kind.String())
		}
	}
	return record, nil
}

// element returns the element at a path of names below RECORD, or nil.
func (d *draft) element(path ...string) *strictxml.Node {
	doc, err := fnsl.ParseXML([]byte(d.record))
	if err != nil {
		// An edit has taken the text over a limit of the parser. preview reports that.
		return nil
	}
	node := doc.Root
	for _, name := range path {
		node = node.Child(name)
		if node == nil {
			break
		}
	}
	return node
}

// kind returns the kind of record that the draft is, or 0.
func (d *draft) kind() fnsl.Kind {
	record := d.element()
	for _, kind := range fnsl.Kinds() {
		if record != nil && record.Child(strings.ToUpper(kind.String())) != nil {
			return kind
		}
	}
	return 0
}

// value returns an attribute of the element at path, or "".
func (d *draft) value(name string, path ...string) string {
	if node := d.element(path...); node != nil {
		return node.Value(name)
	}
	return ""
}

// set gives the element at path an attribute. The value needs no escaping.
func (d *draft) set(name, value string, path ...string) {
	node := d.element(path...)
	if node == nil {
		return
	}
	if attr := node.Attr(name); attr != nil {
		openQuote := attr.Start + strings.IndexAny(d.record[attr.Start:], `"'`)
		d.replace(openQuote+1, attr.End-1, value)
		return
	}
	end := node.Start + len("<") + len(node.Name)
	if len(node.Attrs) > 0 {
		end = node.Attrs[len(node.Attrs)-1].End
	}
	d.replace(end, end, fmt.Sprintf(` %s="%s"`, name, value))
}

// setBinary makes text the content of the BINARY element of update.
func (d *draft) setBinary(update *strictxml.Node, text string) {
	binary := "<BINARY>" + text + "</BINARY>"
	source := d.record[:update.End]
	old := update.Child("BINARY")
	switch {
	case old != nil:
		d.replace(old.Start, old.End, binary)
	case strings.HasSuffix(source, "/>"):
		d.replace(update.End-len("/>"), update.End, ">"+binary+"</UPDATE>")
	default:
		endTag := strings.LastIndex(source, "</")
		d.replace(endTag, endTag, binary)
	}
}

func (d *draft) replace(start, end int, text string) {
	d.record = d.record[:start] + text + d.record[end:]
}

// preview checks the draft as it stands, without the cost of a signature.
func (d *draft) preview() (*fnsl.Record, error) {
	record, err := fnsl.Preview(d.version, d.record)
	if err != nil {
		return nil, d.relocate(fnsl.FaultsOf(err))
	}
	record.Warnings = d.relocate(record.Warnings)
	return record, nil
}

// relocate turns the lines of the signed document into those of the draft.
func (d *draft) relocate(faults fnsl.Faults) fnsl.Faults {
	for i := range faults {
		if fault := &faults[i]; fault.Line > 0 {
			fault.Line = max(1, fault.Line-fnsl.RecordLine+d.line)
		}
	}
	return faults
}
