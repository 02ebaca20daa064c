package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// A body is carried as 7-bit lines, each starting with one of two marks, so
// that none can pass for a control line and no tosser has cause to touch it.
// Unlike base64, this leaves XML as compressible as it was.
const (
	endsLine  = '|' // a line feed follows this line's content
	continues = '+' // nothing follows it
	escape    = '\\'
	lineWidth = 79
)

var plain = func() (table [256]bool) {
	for c := ' '; c <= '~'; c++ {
		table[c] = c != escape && c != ':'
	}
	return table
}()

// needsEscape also hides the colon of SEEN-BY:, AREA:, PATH: and Origin:, for
// tossers that look for those anywhere in a line.
func needsEscape(line []byte, i int) bool {
	if line[i] != ':' {
		return !plain[line[i]]
	}
	return i > 0 && bytes.IndexByte([]byte("YAHn"), line[i-1]) >= 0
}

// plainPrefix counts the leading bytes that never need an escape. It is a hub's
// hottest loop, so it is unrolled.
func plainPrefix(text []byte) int {
	rest := text
	for len(rest) >= 4 && plain[rest[0]] && plain[rest[1]] && plain[rest[2]] && plain[rest[3]] {
		rest = rest[4:]
	}
	for len(rest) > 0 && plain[rest[0]] {
		rest = rest[1:]
	}
	return len(text) - len(rest)
}

// appendBody appends the encoded form of a body.
func appendBody(text, body []byte) []byte {
	text = slices.Grow(text, len(body)+len(body)/16) // The marks and line ends need some room too.
	for len(body) > 0 {
		line, rest, hasFeed := bytes.Cut(body, []byte{'\n'})
		for {
			mark := len(text)
			text = append(text, continues)
			text, line = appendLine(text, line)
			text = append(text, '\r')
			if len(line) > 0 {
				continue
			}
			if hasFeed {
				text[mark] = endsLine
			}
			break
		}
		body = rest
	}
	return text
}

// appendLine appends as much of line as fits after the mark.
func appendLine(text, line []byte) (longer, rest []byte) {
	// The last character may grow by two, into an escape.
	limit := len(text) + lineWidth - len("|") - 2
	i := 0
	for i < len(line) && len(text) < limit {
		start := i
		end := min(len(line), i+limit-len(text))
		i += plainPrefix(line[i:end])
		for i < end && !needsEscape(line, i) {
			i += 1 + plainPrefix(line[i+1:end])
		}
		text = append(text, line[start:i]...)
		if i < end {
			text = append(text, escape)
			text = hex.AppendEncode(text, line[i:i+1])
			i++
		}
	}
	if last := len(text) - 1; text[last] == ' ' { // Tossers trim trailing spaces.
		text = append(text[:last], escape, '2', '0')
	}
	return text, line[i:]
}

// decodeBody reads the marked lines of a message's text and ignores the rest.
func decodeBody(text []byte) ([]byte, error) {
	if bytes.IndexByte(text, '\n') >= 0 || bytes.IndexByte(text, softReturn) >= 0 {
		text = withoutSoftBreaks(text)
	}
	body := make([]byte, 0, len(text))
	for line := range bytes.SplitSeq(text, []byte{'\r'}) {
		if len(line) == 0 {
			continue
		}
		mark := line[0]
		if mark != endsLine && mark != continues {
			continue
		}
		var err error
		body, err = appendUnescaped(body, bytes.TrimRight(line[1:], " "))
		if err != nil {
			return nil, err
		}
		if mark == endsLine {
			body = append(body, '\n')
		}
	}
	return body, nil
}

func appendUnescaped(body, line []byte) ([]byte, error) {
	for {
		literal, rest, escaped := bytes.Cut(line, []byte{escape})
		body = append(body, literal...)
		if !escaped {
			return body, nil
		}
		if len(rest) < 2 {
			return nil, errors.New("a line of the body ends inside an escape")
		}
		var err error
		body, err = hex.AppendDecode(body, rest[:2])
		if err != nil {
			return nil, fmt.Errorf("the body has a bad escape %q", rest[:2])
		}
		line = rest[2:]
	}
}

const softReturn = 0x8D

// withoutSoftBreaks drops line feeds and soft returns. We send neither, so a tosser
// on the way has added them.
func withoutSoftBreaks(text []byte) []byte {
	clean := make([]byte, 0, len(text))
	for _, c := range text {
		if c != '\n' && c != softReturn {
			clean = append(clean, c)
		}
	}
	return clean
}
