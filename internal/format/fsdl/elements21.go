package fsdl

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// The grammar of FSDL 2.1, sections 4 to 18. Rules that span values are in rules21.go.

var root21 = &element{
	Name: "FROGANS", Section: "4",
	Attributes: []attribute{
		required("VERSION", grammar.OneOf(announced21)),
		optional("COLOR", color),
		optional("EDGECOLOR", color),
	},
	Children: []child{
		// A slide's CONTENT elements are counted with those of its buttons.
		grammar.Many(setImage, setPixels, setDraw, setText, setCopy, process, content),
		upTo(32, font), upTo(64, shape), upTo(32, button),
		upTo(1, next), upTo(1, redirect), upTo(1, session), upTo(1, stats),
	},
	Rule: redirectStandsAlone,
}

func upTo(most int, e *element) child { return grammar.Between(0, most, e).CitingOwnSection() }

// The attributes that decide which others apply.
var (
	aspect = choice("ASPECT", "BASE", "SPREAD", "ECHO", "ZOOM")
	bitmap = choice("BITMAP", "RGB", "RGBA", "A", "Y", "YA")
	form   = choice("FORM", "RECT-P", "RECT-A", "RREC-P", "RREC-A", "ELLI-P", "ELLI-A", "POLY-P", "POLY-A", "POLX-A")
	cue    = choice("CUE", "LIGHT", "CONTRAST", "SATURATION", "HUE", "SOLARIZE", "ADDCOLOR", "MIXCOLOR",
		"NEGATIVE", "ADDTRANS", "REVERSE", "LUMAKEY", "CHROMAKEY", "LUMATOALPHA", "ALPHATOLUMA")
	goTo = choice("GOTO", "SLIDE", "PIC", "DOWNLOAD", "REOPEN", "FROGANS", "WEB", "EMAIL")
)

// The attributes that several elements have.
var (
	newResource   = attribute{Name: "RESID", Syntax: identifier21, Rule: defines21("RESID")}
	shownResource = attribute{Name: "RESID", Syntax: identifier21, Rule: showResource}
	slideFile     = attribute{Name: "FILE", Syntax: grammar.RootPath, Rule: followSlide}
	textAlign     = optional("TALIGN", grammar.OneOf("BEGIN", "END", "CENTER", "JUSTIFY"))
	combine       = optional("COMBINE", grammar.OneOf("OR", "AND", "DIFF", "XOR"))
	blur          = optional("BLUR", percentage)
	opacity       = optional("OPACITY", percentage)

	placement = []attribute{
		shownResource,
		required("SIZE", pair21(0, 800, 0, 600)),
		required("POS", pair21(0, 799, 0, 599)),
		optional("ALIGN", alignment),
		optional("ANGLE", degrees),
		optional("FLIP", directions),
	}
	edgeEffect = []attribute{optional("RPOS", relativePosition), optional("COLOR", color), blur, opacity}
)

var setImage = &element{
	Name: "SETIMAGE", Section: "5",
	Attributes: []attribute{
		newResource,
		switchAttribute(aspect),
		optionalIf(aspect.Is("BASE", "ECHO", "ZOOM"), "ADJUST", signedPercentage),
		required("FILE", grammar.RootPath),
		optional("CACHE", onOff21),
	},
	Rule: setImageRules,
}

var setPixels = &element{
	Name: "SETPIXELS", Section: "6",
	Attributes: []attribute{
		newResource,
		required("WIDTH", oneToSixteen),
		switchAttribute(bitmap),
		optionalIf(bitmap.Is("A"), "COLOR", color),
	},
	Children: []child{grammar.Between(1, 16, &element{Name: "PIX", Section: "6", Text: "pixels, separated by commas"})},
	Rule:     rowsFitTheBitmap,
}

var setDraw = &element{
	Name: "SETDRAW", Section: "7",
	Attributes: []attribute{
		newResource,
		switchAttribute(form),
		optionalIf(form.Is("RECT-P", "RREC-P", "ELLI-P", "POLY-P"), "THICK", percentage),
		optionalIf(form.Is("RREC-P", "RREC-A"), "RSIZE", relativeSize),
		{Name: "COORDS", Syntax: coordinates, OnlyIf: form.Is("POLY-P", "POLY-A", "POLX-A"), Rule: areaHasThreePoints},
		optional("COLOR", color),
	},
}

var font = &element{
	Name: "FONT", Section: "8.1",
	Attributes: []attribute{
		{Name: "FONTID", Syntax: identifier21, Rule: defines21("FONTID")},
		optional("NAME", fontNames),
		optional("STYLE", fontStyle),
		optional("COLOR", color),
		optional("SPACING", signedPercentage),
	},
}

var setText = &element{
	Name: "SETTEXT", Section: "8.2",
	Attributes: []attribute{
		newResource,
		required("FORMAT", grammar.OneOf("H-TTB-LTR", "H-TTB-RTL", "H-BTT-LTR", "H-BTT-RTL",
			"V-LTR-TTB", "V-LTR-BTT", "V-RTL-TTB", "V-RTL-BTT")),
		required("LINES", oneToSixteen),
		{Name: "FONTID", Syntax: identifier21, Rule: refers21("FONTID")},
		textAlign,
		optional("LINESPACE", signedPercentage),
		optional("STRETCH", onOff21),
	},
	Children: []child{upTo(16, text)},
}

var text = &element{
	Name: "TEXT", Section: "8.2", Text: "text",
	Attributes: []attribute{
		{Name: "FONTID", Syntax: identifier21, Optional: true, Rule: refers21("FONTID")},
		textAlign,
		optional("REVDIR", onOff21),
		optional("JOIN", grammar.OneOf("OFF", "ON", "NOSPACE")),
	},
	Rule: textIsShort,
}

var setCopy = &element{
	Name: "SETCOPY", Section: "9",
	Attributes: []attribute{newResource, {Name: "SOURCE", Syntax: identifier21, Rule: refers21("RESID")}},
	Rule:       copyResource,
}

var process = &element{
	Name: "PROCESS", Section: "10",
	Attributes: []attribute{{Name: "RESID", Syntax: identifier21, Rule: refers21("RESID")}},
	Children:   []child{grammar.Many(filter)},
	Rule:       countFilters,
}

var filter = &element{
	Name: "FILTER", Section: "10",
	Attributes: []attribute{
		switchAttribute(cue),
		optionalIf(cue.Is("LIGHT", "CONTRAST", "SATURATION", "SOLARIZE", "ADDCOLOR", "MIXCOLOR", "ADDTRANS"),
			"LEVEL", signedPercentage),
		optionalIf(cue.Is("HUE"), "ANGLE", degrees),
		optionalIf(cue.Is("LUMAKEY", "CHROMAKEY"), "TOLERANCE", percentage),
		optionalIf(cue.Is("ADDCOLOR", "MIXCOLOR", "LUMAKEY", "CHROMAKEY"), "COLOR", color),
	},
}

var shape = &element{
	Name: "SHAPE", Section: "11",
	Attributes: slices.Concat(placement, []attribute{optional("DROPOUT", alpha), combine}),
}

var content = &element{
	Name: "CONTENT", Section: "12",
	Attributes: slices.Concat(placement, []attribute{
		blur,
		opacity,
		optional("ANTIALIAS", onOff21),
		optional("REPEAT", directions),
		optionalIf(grammar.Within("BUTTON"), "VISIBLE", grammar.OneOf("ALWAYS", "MOUSEOVER", "MOUSEAWAY")),
		optional("CURSOR", alpha),
		optional("LEAPOUT", grammar.OneOf("ANYSIZE", "SMALL", "LARGE")),
	}),
	Children: []child{
		upTo(8, mask),
		upTo(4, &element{Name: "RELIEF", Section: "13.2", Attributes: edgeEffect}),
		upTo(4, &element{Name: "SHADOW", Section: "13.3", Attributes: edgeEffect}),
	},
	Rule: countContent,
}

var mask = &element{
	Name: "MASK", Section: "13.1",
	Attributes: []attribute{
		shownResource,
		optional("RSIZE", relativeSize),
		optional("RPOS", relativePosition),
		optional("ANGLE", degrees),
		optional("FLIP", directions),
		blur,
		opacity,
		optional("ANTIALIAS", onOff21),
		combine,
	},
}

var button = &element{
	Name: "BUTTON", Section: "14",
	Attributes: []attribute{
		switchAttribute(goTo),
		{Name: "FILE", Syntax: grammar.RootPath, OnlyIf: goTo.Is("SLIDE", "PIC", "DOWNLOAD"), Rule: followButton},
		{Name: "DATA", Syntax: data, Optional: true, OnlyIf: goTo.Is("SLIDE"), Rule: warnOfPost},
		{Name: "ADDRESS", Syntax: frogansAddress, OnlyIf: goTo.Is("FROGANS")},
		{Name: "URL", Syntax: webURL, OnlyIf: goTo.Is("WEB")},
		{Name: "EMAIL", Syntax: mailAddress, OnlyIf: goTo.Is("EMAIL")},
		optionalIf(goTo.Is("EMAIL"), "SUBJECT", mailSubject),
	},
	Children: []child{grammar.Between(1, grammar.Unlimited, content)},
}

var (
	slideData = attribute{Name: "DATA", Syntax: data, Optional: true, Rule: warnOfPost}

	next = &element{
		Name:       "NEXT",
		Section:    "15",
		Attributes: []attribute{required("DELAY", grammar.WholeNumber(5, 86400)), slideFile, slideData},
	}
	redirect = &element{Name: "REDIRECT", Section: "16", Attributes: []attribute{slideFile, slideData}}
	session  = &element{
		Name:       "SESSION",
		Section:    "17",
		Attributes: []attribute{{Name: "SESSID", Syntax: sessionID, Rule: warnOfPost}, required("RETURN", onOff21)},
	}
	stats = &element{
		Name:       "STATS",
		Section:    "18",
		Attributes: []attribute{required("HIT", grammar.OneOf("WEB")), required("URL", webURL)},
	}
)
