package grammar

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
)

// A Syntax is the set of values that an attribute may take.
type Syntax struct {
	Allowed string // the set in words, for messages
	Accepts func(string) bool
}

// Values returns the syntax of the values that accepts returns true for.
func Values(allowed string, accepts func(string) bool) Syntax { return Syntax{allowed, accepts} }

// AnyValue refuses nothing.
var AnyValue = Syntax{"any text", func(string) bool { return true }}

// RootPath is the name of a file from the root directory of a Frogans site.
var RootPath = Syntax{
	"2 to 128 of A-Z, a-z, 0-9 and _-./ starting with /, not ending in / or a dot, and without .. ./ /. or //",
	func(s string) bool { return len(s) <= 128 && IsRootPath(s) },
}

// IsRootPath is RootPath with no limit on the length.
func IsRootPath(s string) bool {
	return strings.HasPrefix(s, "/") && pathCharacters.HoldsAll(s) && SeparatesWords(s[1:])
}

// SeparatesWords reports whether each dot and slash in s has some other
// character on both sides.
func SeparatesWords(s string) bool {
	inWord := false
	for _, c := range []byte(s) {
		separator := c == '.' || c == '/'
		if separator && !inWord {
			return false
		}
		inWord = !separator
	}
	return inWord
}

// OneOf is a choice of words, in their letter case.
func OneOf(values ...string) Syntax {
	return Syntax{orList(values), func(s string) bool { return slices.Contains(values, s) }}
}

func orList(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

// WholeNumber is decimal digits, with any leading zeros.
func WholeNumber(least, most uint64) Syntax {
	return Syntax{
		fmt.Sprintf("a whole number from %d to %d, with no sign", least, most),
		func(s string) bool {
			n, ok := ParseNumber(s, most)
			return ok && n >= least
		},
	}
}

// Hexadecimal is # and that many bytes, such as the three of a colour.
func Hexadecimal(bytes int) Syntax {
	return Syntax{
		"# and " + [...]string{1: "two", "four", "six", "eight"}[bytes] + " hexadecimal digits",
		func(s string) bool { return len(s) == 1+2*bytes && s[0] == '#' && hexDigits.HoldsAll(s[1:]) },
	}
}

// ParsedBy is the syntax of the values that parse takes.
func ParsedBy[T any](parse func(string) (T, bool), allowed string) Syntax {
	return Syntax{allowed, func(s string) bool {
		_, ok := parse(s)
		return ok
	}}
}

// ParseNumber reads decimal digits, and nothing else, up to a value of most.
func ParseNumber(s string, most uint64) (n uint64, ok bool) {
	for _, c := range []byte(s) {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = 10*n + uint64(c-'0')
		if n > most {
			return 0, false
		}
	}
	return n, s != ""
}

// ParseBase64 reads padded Base64 that may be broken by white space.
func ParseBase64(s string) ([]byte, bool) {
	decoded, err := base64.StdEncoding.DecodeString(strings.Join(Fields(s), ""))
	return decoded, err == nil
}

// Space is the white space of XML.
const Space = " \t\r\n"

// IsSpace reports whether s holds nothing but Space.
func IsSpace(s string) bool { return spaces.HoldsAll(s) }

// TrimSpace returns s with no Space at its ends.
func TrimSpace(s string) string { return strings.Trim(s, Space) }

// Fields splits s at each run of Space.
func Fields(s string) []string {
	return strings.FieldsFunc(s, func(r rune) bool { return strings.ContainsRune(Space, r) })
}
