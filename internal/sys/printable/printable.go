// Package printable makes text from outside safe to show on a terminal.
package printable

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line returns s with control characters, line ends among them, and bytes
// that are not UTF-8 written as escapes.
func Line(s string) string { return escape(s, unicode.IsPrint) }

// UTF8 returns s with only the bytes that are not UTF-8 written as escapes. It is
// for JSON, which has escapes of its own for everything else.
func UTF8(s string) string { return escape(s, func(rune) bool { return true }) }

func escape(s string, isSafe func(rune) bool) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case isSafe(r):
			b.WriteString(s[:size])
		default:
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
		s = s[size:]
	}
	return b.String()
}

// Lines is Line for text whose line feeds are our own.
func Lines(s string) string {
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = Line(line)
	}
	return strings.Join(lines, "\n")
}

// Clip shortens s to about limit bytes and marks the cut.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "…"
}
