package strictxml

import (
	"encoding/binary"
	"unicode"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

// isCharacter is the production Char of XML 2.2.
func isCharacter(r rune) bool {
	if r < ' ' {
		return r == '\t' || r == '\n' || r == '\r'
	}
	return utf8.ValidRune(r) && r != 0xFFFE && r != 0xFFFF
}

// plainLength returns the length of the ASCII, free of control characters,
// that s starts with.
func plainLength(s string) int {
	// Eight bytes at a time: subtracting a space from a control character sets its top bit.
	const spaces, topBits = 0x2020202020202020, 0x8080808080808080
	i := 0
	for ; i+8 <= len(s); i += 8 {
		if word := binary.LittleEndian.Uint64([]byte(s[i : i+8])); (word|(word-spaces))&topBits != 0 {
			break
		}
	}
	for i < len(s) && s[i] >= ' ' && s[i] < utf8.RuneSelf {
		i++
	}
	return i
}

// nameStart and nameRest are the productions NameStartChar and NameChar of
// XML 2.3; the second lists only what it adds to the first.
var (
	nameStart = &unicode.RangeTable{
		R16: []unicode.Range16{
			span(':', ':'), span('A', 'Z'), span('_', '_'), span('a', 'z'),
			span(0xC0, 0xD6), span(0xD8, 0xF6), span(0xF8, 0x2FF), span(0x370, 0x37D),
			span(0x37F, 0x1FFF), span(0x200C, 0x200D), span(0x2070, 0x218F), span(0x2C00, 0x2FEF),
			span(0x3001, 0xD7FF), span(0xF900, 0xFDCF), span(0xFDF0, 0xFFFD),
		},
		R32: []unicode.Range32{{Lo: 0x10000, Hi: 0xEFFFF, Stride: 1}},
	}
	nameRest = &unicode.RangeTable{
		R16: []unicode.Range16{span('-', '.'), span('0', '9'), span(0xB7, 0xB7), span(0x300, 0x36F), span(0x203F, 0x2040)},
	}
)

func span(lo, hi uint16) unicode.Range16 { return unicode.Range16{Lo: lo, Hi: hi, Stride: 1} }

// asciiInName lets an ASCII name be checked without a search of those tables.
var asciiInName = func() (table [256]bool) {
	for r := range rune(utf8.RuneSelf) {
		table[r] = unicode.In(r, nameStart, nameRest)
	}
	return table
}()

// IsName reports whether s is a Name of XML 2.3.
func IsName(s string) bool { return s != "" && nameLength(s) == len(s) }

// IsNameToken reports whether s is an Nmtoken: a Name that may start with any
// of its characters.
func IsNameToken(s string) bool { return s != "" && IsName("_"+s) }

// nameLength returns the length of the name that s starts with, if any.
func nameLength(s string) int {
	if first, _ := utf8.DecodeRuneInString(s); (first < 'A' || first > 'Z') && !unicode.Is(nameStart, first) {
		return 0
	}
	end := 0
	for end < len(s) {
		if asciiInName[s[end]] {
			end++
			continue
		}
		r, size := utf8.DecodeRuneInString(s[end:])
		if r < utf8.RuneSelf || !unicode.In(r, nameStart, nameRest) {
			break
		}
		end += size
	}
	return end
}
