package phonebook

import (
	"math"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
)

// The RFC demands these forms.
var (
	counter = grammar.Values("a whole number, in the digits 0-9 alone",
		func(s string) bool { return s != "" && grammar.Digits.HoldsAll(s) })
	xmlName = grammar.Values("an XML name: a letter or _, then letters, digits and _-.",
		func(s string) bool { return strictxml.IsName(token(s)) })
	xmlNames   = blankSeparated("one or more ids, separated by spaces", strictxml.IsName)
	nameTokens = blankSeparated("one or more words of letters, digits and _-. separated by spaces", strictxml.IsNameToken)

	dottedDecimal = grammar.Values("four numbers from 0 to 255 with dots between, such as 192.0.2.53", func(s string) bool {
		parts := strings.Split(s, ".")
		return len(parts) == 4 && !slices.ContainsFunc(parts, func(part string) bool {
			_, ok := grammar.ParseNumber(part, math.MaxUint8)
			return !ok || len(part) > 3
		})
	})
)

// The RFC describes these forms only loosely, so they give only warnings.
var (
	dialCharacters  = grammar.Digits.With("+-.()/~" + grammar.Space)
	telephoneNumber = grammar.Values("a number such as +1 202 555 0101",
		func(s string) bool { return dialCharacters.HoldsAll(s) && strings.ContainsAny(s, "0123456789") })
	rate     = grammar.Values("a whole number of bits per second", counter.Accepts)
	hostName = grammar.Values("a fully qualified domain name", func(s string) bool {
		s = strings.TrimSuffix(s, ".")
		return grammar.NameCharacters.Spells(s, 3, 253) && strings.Contains(s, ".") && grammar.SeparatesWords(s)
	})
	webURL = grammar.Values("an http:// or https:// URL", grammar.URLForm{
		Longest: MaxSize,
		HTTPS:   true,
		Whole:   true,
	}.Syntax().Accepts)
	mailURL = grammar.Values("a URL such as mailto:desk@example.net", func(s string) bool {
		return strings.HasPrefix(strings.ToLower(s), "mailto:") && strings.Contains(s, "@") && !strings.ContainsAny(s, grammar.Space)
	})
)

// token drops the blanks around a value, as XML 3.3.3 does for every attribute
// that a DTD does not declare as CDATA.
func token(value string) string { return strings.Trim(value, " ") }

func tokens(value string) []string {
	return strings.FieldsFunc(value, func(r rune) bool { return r == ' ' })
}

func listed(values ...string) grammar.Syntax {
	choice := grammar.OneOf(values...)
	return grammar.Values(choice.Allowed, func(s string) bool { return choice.Accepts(token(s)) })
}

func blankSeparated(allowed string, isItem func(string) bool) grammar.Syntax {
	return grammar.Values(allowed, func(s string) bool {
		items := tokens(s)
		return len(items) > 0 && !slices.ContainsFunc(items, func(item string) bool { return !isItem(item) })
	})
}

// textOf returns the text of an element, which may be absent, without the white
// space that lays the book out.
func textOf(node *strictxml.Node) string {
	if node == nil {
		return ""
	}
	return grammar.TrimSpace(node.Characters())
}
