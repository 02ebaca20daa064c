package fsdl

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// The syntax of the values of FSDL 3.0, which has one spelling for each number.
var (
	size30      = numbers30(span{1, 640}, span{1, 480})
	adjustment  = numbers30(span{-100, 100})
	leapout     = grammar.OneOf("all", "lead", "vignette")
	combination = grammar.OneOf("add", "clip", "cutout", "inter")
	visibility  = withRenameHint(grammar.OneOf("always", "not-selected", "selected"),
		"focus is now selected, and nofocus not-selected")
	alignment30 = withRenameHint(grammar.OneOf(
		"left-top", "center-top", "right-top",
		"left-middle", "center-middle", "right-middle",
		"left-bottom", "center-bottom", "right-bottom",
	), "top-left is now left-top, and so on")

	identifier30     = grammar.Values("one or more of A-Z, a-z, 0-9 and _", isIdentifier30)
	identifierOrNone = grammar.Values("nothing, or an identifier of A-Z, a-z, 0-9 and _", wordCharacters.HoldsAll)

	pathItem = grammar.Values(
		"Ju: or Li: and 2 numbers, Co: and 4, or Cu: and 6, from 0 to 2048, separated by commas"+canonicalNumbers,
		isPathItem)
)

func isIdentifier30(s string) bool { return s != "" && wordCharacters.HoldsAll(s) }

func isPathItem(s string) bool {
	kind, list, _ := strings.Cut(s, ":")
	spans := slices.Repeat([]span{plane}, pathNumbers[kind])
	_, ok := parseNumbers30(list, spans)
	return ok
}

// pathNumbers says how many numbers each kind of path item has.
var pathNumbers = map[string]int{"Ju": 2, "Li": 2, "Co": 4, "Cu": 6}

// A span is a range of whole numbers, with both ends.
type span struct{ least, most int }

var (
	bitmapSide = span{1, 16}
	plane      = span{0, 2048} // in which a path lies
)

const canonicalNumbers = ", with no space, + or leading zero"

// withRenameHint tells the author of a slide for an earlier draft what the words are now.
func withRenameHint(syntax grammar.Syntax, note string) grammar.Syntax {
	syntax.Allowed += " (" + note + ")"
	return syntax
}

// parseNumbers30 reads one number for each span, with commas between them.
func parseNumbers30(s string, spans []span) ([]int, bool) {
	items := strings.Split(s, ",")
	if len(items) != len(spans) {
		return nil, false
	}
	numbers := make([]int, len(items))
	for i, item := range items {
		n, err := strconv.Atoi(item)
		if err != nil || strconv.Itoa(n) != item || n < spans[i].least || n > spans[i].most {
			return nil, false
		}
		numbers[i] = n
	}
	return numbers, true
}

func numbers30(spans ...span) grammar.Syntax {
	var ranges []string
	for _, s := range spans {
		ranges = append(ranges, fmt.Sprintf("from %d to %d", s.least, s.most))
	}
	return grammar.ParsedBy(func(s string) ([]int, bool) { return parseNumbers30(s, spans) },
		"a whole number "+strings.Join(ranges, ", a comma, and one ")+canonicalNumbers)
}

func rectangle30(most int) grammar.Syntax {
	spans := slices.Repeat([]span{{0, most}}, 4)
	return grammar.Values(
		fmt.Sprintf("left,top,right,bottom from 0 to %d, left less than right and top less than bottom%s",
			most, canonicalNumbers),
		func(s string) bool {
			edge, ok := parseNumbers30(s, spans)
			return ok && edge[0] < edge[2] && edge[1] < edge[3]
		})
}
