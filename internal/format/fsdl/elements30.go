package fsdl

import "github.com/fnsrelay/fnsrelay/internal/format/grammar"

// The grammar of FSDL 3.0. The extracts define five elements, and only name the
// rest; of those we know the attributes that real slides use to define and
// follow identifiers. Rules that span values are in rules30.go.

var root30 = &element{
	Name: "frogans-fsdl", Section: "6.1", Open: grammar.Undefined,
	Children: []child{grammar.Many(
		file30, resImage, resPixels, resDraw, resPath,
		undefined("setfont", "7.6", borrowedID("fontid")),
		resText,
		undefined("setfilter", "7.8", borrowedID("filterid")),
		undefined("setrelief", "7.9", borrowedID("reliefid")),
		undefined("setshadow", "7.10", borrowedID("shadowid")),
		resMerge,
		layer, button30,
		undefined("next", "8.1", slideReference),
		undefined("entry", "8.2", borrowedID("entryid")),
		undefined("setdata", "8.3", borrowedID("dataid")),
		undefined("session", "8.4", borrowedReference("dataref", "setdata")),
		undefined("redirect", "8.5", attribute{
			Name:     "fileref",
			Syntax:   grammar.AnyValue,
			Optional: true,
			Rule:     followIfDefined,
		}),
	)},
}

// undefined is an element that the extracts name but do not define. Only its known
// attributes are checked.
func undefined(name, section string, known ...attribute) *element {
	return &element{Name: name, Section: section, Open: grammar.Undefined, Attributes: known}
}

// borrowedID is an attribute that defines an identifier. Its name is taken from real
// slides, since the extracts omit it.
func borrowedID(name string) attribute {
	return attribute{Name: name, Syntax: grammar.AnyValue, Optional: true, Rule: define30}
}

// borrowedReference is like borrowedID, for an attribute that names an element of
// one of the kinds.
func borrowedReference(name string, kinds ...string) attribute {
	return attribute{Name: name, Syntax: grammar.AnyValue, Optional: true, Rule: refers30(kinds...)}
}

var resourceKinds = []string{"resimage", "respixels", "resdraw", "respath", "restext", "resmerge"}

// innerReferences gives, for each attribute of a text or merge element that names
// an identifier, the elements that may define it.
var innerReferences = map[string][]string{
	"fontref":   {"setfont"},
	"resref":    resourceKinds,
	"filterref": {"setfilter"},
	"reliefref": {"setrelief"},
	"shadowref": {"setshadow"},
}

// The attributes that decide which others apply.
var (
	selection = grammar.Switch{Name: "selection", Syntax: grammar.OneOf("entire", "extract"), Default: "entire"}
	aspect30  = grammar.Switch{
		Name:    "aspect",
		Syntax:  grammar.OneOf("base", "spread", "zoom", "echo", "tile"),
		Default: "base",
	}
	pix    = choice("pix", "rgba", "rgb", "a", "y", "ya")
	figure = choice("figure", "rect", "roundrect", "ellipse")
	stroke = choice("stroke", "on", "off")
	crop   = choice("crop", "none", "auto", "custom")
	spread = choice("spread", "on", "off")
)

// The attributes that several elements have.
var (
	resourceID     = attribute{Name: "resid", Syntax: identifier30, Rule: define30}
	resourceSize   = required("size", size30)
	thickness      = optionalIf(stroke.Is("on"), "thick", numbers30(span{1, 64}))
	slideReference = attribute{Name: "fileref", Syntax: grammar.AnyValue, Optional: true, Rule: followSlide30}
)

var file30 = &element{
	Name:       "file",
	Section:    "7.1",
	Open:       grammar.Undefined,
	Attributes: []attribute{borrowedID("fileid")},
	Rule:       fileRules,
}

var resImage = &element{
	Name: "resimage", Section: "7.2",
	Attributes: []attribute{
		resourceID,
		resourceSize,
		{Name: "fileref", Syntax: identifier30, Rule: showImage30},
		switchAttribute(selection),
		{Name: "bounds", Syntax: rectangle30(1024), OnlyIf: selection.Is("extract")},
		switchAttribute(aspect30),
		optionalIf(aspect30.Is("base", "zoom", "echo"), "adjust", adjustment),
		optionalIf(aspect30.Is("tile"), "origin", numbers30(span{0, 1023}, span{0, 1023})),
	},
}

var resPixels = &element{
	Name: "respixels", Section: "7.3", Text: "pixels, separated by semicolons",
	Attributes: []attribute{
		resourceID,
		resourceSize,
		required("columns", numbers30(bitmapSide)),
		required("rows", numbers30(bitmapSide)),
		switchAttribute(pix),
		optionalIf(pix.Is("a"), "color", color),
		optionalIf(pix.Is("rgb", "y"), "alpha", alpha),
	},
	Rule: pixelsFillTheBitmap,
}

var resDraw = &element{
	Name: "resdraw", Section: "7.4",
	Attributes: []attribute{
		resourceID,
		resourceSize,
		switchAttribute(figure),
		switchAttribute(stroke),
		thickness,
		optionalIf(figure.Is("roundrect"), "round", size30),
		optional("color", color),
	},
}

var resPath = &element{
	Name: "respath", Section: "7.5", Text: "the items of a path, separated by semicolons",
	Attributes: []attribute{
		resourceID,
		resourceSize,
		switchAttribute(crop),
		{Name: "corners", Syntax: rectangle30(plane.most), OnlyIf: crop.Is("custom")},
		switchAttribute(stroke),
		thickness,
		optionalIf(stroke.Is("on"), "close", grammar.OneOf("on", "off")),
		optionalIf(stroke.Is("off"), "fill", grammar.OneOf("non-zero", "even-odd")),
		switchAttribute(spread),
		optionalIf(spread.Is("off"), "adjust", adjustment),
		optional("color", color),
	},
	Rule: pathIsWhole,
}

var resText = &element{
	Name:       "restext",
	Section:    "7.7",
	Open:       grammar.Undefined,
	Attributes: []attribute{borrowedID("resid"), borrowedReference("fontref", "setfont")},
	Rule:       followInnerReferences,
}

var resMerge = &element{
	Name:       "resmerge",
	Section:    "7.11",
	Open:       grammar.Undefined,
	Attributes: []attribute{borrowedID("resid")},
	Rule:       followInnerReferences,
}

var layer = &element{
	Name: "layer", Section: "7.12",
	Attributes: []attribute{
		{Name: "layerid", Syntax: identifier30, Rule: define30},
		required("leapout", leapout),
		{Name: "resref", Syntax: identifier30, Rule: refers30(resourceKinds...)},
		optional("align", alignment30),
		required("pos", numbers30(span{-640, 1280}, span{-480, 960})),
		optional("flip", grammar.OneOf("none", "xdir", "ydir", "xydir")),
		{Name: "filterref", Syntax: identifierOrNone, Optional: true, Rule: refers30("setfilter")},
		{Name: "reliefref", Syntax: identifierOrNone, Optional: true, Rule: refers30("setrelief")},
		optional("blur", numbers30(span{0, 32}, span{0, 32})),
		optional("angle", numbers30(span{-180, 180})),
		optional("sharpness", numbers30(span{0, 8})),
		optional("opacity", numbers30(span{0, 100})),
		required("combine", combination),
		{Name: "shadowref", Syntax: identifierOrNone, Optional: true, Rule: refers30("setshadow")},
		{Name: "visible", Syntax: visibility, OnlyIf: grammar.Within("button")},
		optional("reactivity", alpha),
	},
}

var button30 = &element{
	Name: "button", Section: "7.13", Open: grammar.Undefined,
	Attributes: []attribute{
		borrowedID("buttonid"),
		slideReference,
		borrowedReference("entryref", "entry"),
	},
	Children: []child{grammar.Many(layer)},
	Rule:     layersSuitAButton,
}
