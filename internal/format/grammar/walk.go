package grammar

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// Check checks the document of c against the tables. Its root must have the name of e.
func (e *Element[C]) Check(c C) {
	w := walk[C]{Checker: c.embedded(), owner: c, root: e}
	w.element(e, nil, w.Doc.Root)
}

// A walk visits the elements of a document in their order.
type walk[C Embedder] struct {
	*Checker
	owner C
	root  *Element[C]
}

func (w *walk[C]) element(spec *Element[C], parent, node *strictxml.Node) {
	outer := w.Section
	w.Section = spec.Section
	at := Place{Root: w.Doc.Root, Parent: parent, Node: node}
	w.attributes(spec, at)
	if spec.Empty && !node.Empty() {
		w.refuseContent(node)
	} else if tooMany := w.countChildren(spec, at); !tooMany || !w.Language.Costly {
		w.content(spec, node)
	}
	if spec.Rule != nil && !w.Full() {
		spec.Rule(w.owner, node)
	}
	w.Section = outer
}

func (w *walk[C]) open(spec *Element[C], to Openness) bool { return w.Lenient && spec.Open >= to }

func (w *walk[C]) attributes(spec *Element[C], at Place) {
	node := at.Node
	var given uint64 // a bit for each of spec.Attributes
	for i := range node.Attrs {
		attr := &node.Attrs[i]
		index := spec.attributeIndex(attr.Name)
		if index < 0 {
			if !w.open(spec, OtherAttributes) {
				w.RefuseValue(node, attr.Name, "is not an attribute of "+w.Language.Title, spec.allowedAttributes())
			}
			continue
		}
		given |= 1 << index
		known := &spec.Attributes[index]
		switch {
		case known.OtherValues && w.Lenient:
		case !known.Syntax.Accepts(attr.Value):
			w.RefuseValue(node, attr.Name, "is not valid", known.Syntax.Allowed)
		case known.Rule != nil && !w.Full():
			known.Rule(w.owner, node, attr)
		}
	}
	for i := range spec.Attributes {
		wanted := &spec.Attributes[i]
		applies, refused := wanted.OnlyIf.decide(at)
		present := given&(1<<i) != 0
		switch {
		case applies && !present && !wanted.Optional:
			w.Refuse(node.Start, Fault{
				Element:   spec.Name,
				Attribute: wanted.Name,
				Problem:   "is missing",
				Allowed:   wanted.Syntax.Allowed,
			})
		case refused && present:
			w.RefuseValue(node, wanted.Name, "does not apply here", "only "+wanted.OnlyIf.Text)
		}
	}
}

func (w *walk[C]) countChildren(spec *Element[C], at Place) (tooMany bool) {
	for i := range spec.Children {
		wanted := &spec.Children[i]
		count, last := 0, at.Node
		for item := range at.Node.Children() {
			if item.Kind == strictxml.Element && wanted.element(item.Name) != nil {
				count++
				last = item
			}
		}
		tooMany = tooMany || count > wanted.most
		applies, refused := wanted.onlyIf.decide(at)
		switch {
		case refused && count > 0:
			w.Refuse(last.Start, Fault{
				Element: last.Name,
				Problem: "does not apply here",
				Allowed: "only " + wanted.onlyIf.Text,
			})
		case count > wanted.most, applies && count < wanted.least:
			problem := fmt.Sprintf("holds %d %s elements", count, orList(wanted.names()))
			w.Refuse(last.Start, Fault{
				Element: spec.Name,
				Problem: problem,
				Allowed: wanted.allowedCount(),
				Section: wanted.section,
			})
		}
	}
	return tooMany
}

// refuseContent reports the first element within node, or else whatever it holds.
func (w *walk[C]) refuseContent(node *strictxml.Node) {
	items := slices.Collect(node.Children())
	problem := "is not empty"
	if i := slices.IndexFunc(items, func(item *strictxml.Node) bool { return item.Kind == strictxml.Element }); i >= 0 {
		problem = "holds the element " + Clip(items[i].Name)
	}
	w.Refuse(node.Start, Fault{
		Element: node.Name,
		Problem: problem,
		Allowed: "no content, not even white space or a comment",
	})
}

func (w *walk[C]) content(spec *Element[C], node *strictxml.Node) {
	var furthest *strictxml.Node // the child so far that belongs last
	furthestPlace := 0
	for item := range node.Children() {
		if w.Full() {
			return
		}
		if item.Kind != strictxml.Element {
			w.characters(spec, item)
			continue
		}
		child, place := spec.child(item.Name)
		switch {
		case child == nil:
			w.unlisted(spec, item)
			continue
		case place >= furthestPlace:
			furthest = item
			furthestPlace = place
		case spec.Ordered:
			w.Refuse(item.Start, Fault{
				Element: item.Name,
				Problem: "comes after " + furthest.Name + " in " + spec.Name,
				Allowed: spec.allowedOrder(),
			})
		}
		w.element(child, node, item)
	}
}

// unlisted checks an element that its parent's table does not list.
func (w *walk[C]) unlisted(parent *Element[C], node *strictxml.Node) {
	if w.open(parent, OtherElements) {
		if known := w.root.Find(node.Name); known == nil || known.Open == Undefined {
			return
		}
	}
	w.Refuse(node.Start, Fault{
		Element: Clip(node.Name),
		Problem: "does not belong in " + parent.Name,
		Allowed: parent.allowedContent(),
	})
}

// characters checks an item that is not an element.
func (w *walk[C]) characters(parent *Element[C], item *strictxml.Node) {
	holdsText := parent.Text != "" || w.open(parent, Undefined)
	switch {
	case item.Kind == strictxml.Text:
		if !holdsText && !IsSpace(item.Text) {
			start := item.End - len(strings.TrimLeft(w.Doc.Source[item.Start:item.End], Space))
			w.Refuse(start, Fault{
				Element: parent.Name,
				Problem: "holds the text " + Quote(TrimSpace(item.Text)),
				Allowed: parent.allowedContent(),
			})
		}
	case item.Kind == strictxml.Comment:
	case w.Language.Plain, item.Kind == strictxml.CData && !holdsText:
		w.Refuse(item.Start, Fault{
			Element: parent.Name,
			Problem: "holds a " + item.Kind.String(),
			Allowed: parent.allowedContent(),
		})
	}
}
