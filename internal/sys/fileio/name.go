package fileio

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
)

// maxLength bounds what SafeName returns.
const maxLength = 100

// SafeName returns a name that stays in its directory, is not hidden, and needs no
// quoting in a shell. It keeps the end of a long name, where the extension is.
func SafeName(name string) string {
	safe := []byte(name[max(0, len(name)-maxLength):])
	for i, c := range safe {
		isPunctuation := c == '.' || c == '-'
		allowed := isAlphanumeric(c) || (isPunctuation && i > 0)
		if !allowed {
			safe[i] = '_'
		}
	}
	if len(safe) == 0 {
		return "_"
	}
	return string(safe)
}

func isAlphanumeric(c byte) bool {
	isLower := 'a' <= c && c <= 'z'
	isUpper := 'A' <= c && c <= 'Z'
	isDigit := '0' <= c && c <= '9'
	return isLower || isUpper || isDigit
}

// AnotherName returns a name to try when name is taken. It has the same extension
// and a stem of eight hex digits, so a packet or bundle is still recognised as one.
func AnotherName(name string) string {
	return fmt.Sprintf("%08x%s", rand.Uint32(), filepath.Ext(name))
}
