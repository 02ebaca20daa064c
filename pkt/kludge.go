package pkt

import (
	"bytes"
	"iter"
	"strings"
)

// soh opens a kludge, a control line that readers do not show.
const soh = '\x01'

// kludge is a control line found in a text.
type kludge struct {
	start, end int // text[start:end] is the line, with its CR
	value      []byte
}

// Kludge returns the value of the first control line with the given name,
// which is compared without case and may be followed by a colon or a space.
func (m *Message) Kludge(name string) (value string, ok bool) {
	k, ok := firstKludge(m.Text, strings.TrimSuffix(name, ":"))
	return string(k.value), ok
}

func firstKludge(text []byte, name string) (kludge, bool) {
	for k := range kludges(text, name) {
		return k, true
	}
	return kludge{}, false
}

// kludges yields the control lines with the given name.
func kludges(text []byte, name string) iter.Seq[kludge] {
	return func(yield func(kludge) bool) {
		for at := 0; at < len(text); {
			skip := bytes.IndexByte(text[at:], soh)
			if skip < 0 {
				return
			}
			start := at + skip
			line, rest, _ := bytes.Cut(text[start+1:], []byte{'\r'})
			at = len(text) - len(rest)
			value, ok := cutName(line, name)
			if ok && endsLine(text[:start]) && !yield(kludge{start, at, value}) {
				return
			}
		}
	}
}

// cutName returns what follows name and its separator in line.
func cutName(line []byte, name string) (value []byte, ok bool) {
	if len(line) < len(name) || !bytes.EqualFold(line[:len(name)], []byte(name)) {
		return nil, false
	}
	value = line[len(name):]
	if len(value) == 0 {
		return nil, true
	}
	if value[0] != ':' && value[0] != ' ' {
		return nil, false
	}
	return bytes.TrimSpace(value[1:]), true
}

// endsLine reports whether what follows text starts a line. A line feed
// neither ends a line nor hides the CR before it.
func endsLine(text []byte) bool {
	text = bytes.TrimRight(text, "\n")
	return len(text) == 0 || text[len(text)-1] == '\r'
}

// startLine ends the last line of text if it is still open.
func startLine(text []byte) []byte {
	if endsLine(text) {
		return text
	}
	return append(text, '\r')
}
