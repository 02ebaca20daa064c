package route

import (
	"fmt"
	"slices"
	"strings"
)

// Areas is a set of echo tags. The zero Areas is empty.
type Areas struct{ include, exclude []glob }

// ParseAreas parses a list of tags, in which * stands for any run of
// characters and case does not matter. An entry that starts with ! excludes
// what it matches, wherever it stands in the list. A list of exclusions alone
// means every other area, and an empty list means none.
func ParseAreas(patterns []string) (Areas, error) {
	var a Areas
	for _, pattern := range patterns {
		tag, excluded := strings.CutPrefix(pattern, "!")
		isInvalid := func(r rune) bool { return r <= ' ' || r > '~' || r == ',' }
		if tag == "" || strings.ContainsFunc(tag, isInvalid) {
			return Areas{}, fmt.Errorf(`area %q is not a pattern; `+
				`write one tag in ASCII, without spaces or commas, such as "NEWS", "NEWS.*" or "!NEWS.LOCAL"`, pattern)
		}
		g := glob(strings.Split(strings.ToUpper(tag), "*"))
		if excluded {
			a.exclude = append(a.exclude, g)
		} else {
			a.include = append(a.include, g)
		}
	}
	if len(a.include) == 0 && len(a.exclude) > 0 {
		a.include = []glob{{"", ""}} // the pattern "*"
	}
	return a, nil
}

// Match reports whether tag is in the set.
func (a Areas) Match(tag string) bool {
	tag = strings.ToUpper(tag)
	matches := func(g glob) bool { return g.matches(tag) }
	return slices.ContainsFunc(a.include, matches) && !slices.ContainsFunc(a.exclude, matches)
}

// MatchesAll reports whether the list has the pattern "*" and excludes nothing.
func (a Areas) MatchesAll() bool {
	isStar := func(g glob) bool { return slices.Equal(g, glob{"", ""}) }
	return len(a.exclude) == 0 && slices.ContainsFunc(a.include, isStar)
}

// A glob is the literal text around the stars of a pattern. path.Match cannot be used,
// since a tag may contain any of / \ [ and ?.
type glob []string

func (g glob) matches(tag string) bool {
	if len(g) == 1 {
		return tag == g[0]
	}
	rest, ok := strings.CutPrefix(tag, g[0])
	for _, literal := range g[1 : len(g)-1] {
		if ok {
			_, rest, ok = strings.Cut(rest, literal)
		}
	}
	return ok && strings.HasSuffix(rest, g[len(g)-1])
}
