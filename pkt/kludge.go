package pkt

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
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

// Kludges yields the name and value of each control line, in order and wherever
// it stands. A name has no colon.
func (m *Message) Kludges() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for l := range lines(m.Text) {
			if !l.isKludge() {
				continue
			}
			name := l.content[1:]
			if end := bytes.IndexAny(name, ": "); end >= 0 {
				name = name[:end]
			}
			value, _ := cutName(l.content[1:], string(name))
			if !yield(string(name), string(value)) {
				return
			}
		}
	}
}

// SetKludge leaves one control line with the given name: where the first one
// stood, or else last of those above the body. A colon follows the name, except
// for INTL, FMPT, TOPT, FLAGS and Via, whose standards have none. The bytes of
// the former Text are not written to.
//
// It refuses a name or value that would not read back as one line, and AREA,
// which is no control line.
func (m *Message) SetKludge(name, value string) error {
	name = strings.TrimSuffix(name, ":")
	isInvalid := func(r rune) bool { return r <= ' ' || r > '~' || r == ':' }
	if name == "" || strings.ContainsFunc(name, isInvalid) || strings.EqualFold(name, "AREA") {
		return fmt.Errorf("%q cannot name a control line; use one word in ASCII, such as MSGID", name)
	}
	if strings.ContainsAny(value, "\x00\r\n") {
		return fmt.Errorf("the value for %s holds a line end or NUL; a control line is one line of text", name)
	}
	line := kludgeLine(name, value)
	if !m.replaceKludges(name, line) {
		m.insertLine(m.headEnd(), line)
	}
	return nil
}

// DeleteKludge removes every control line with the given name. The bytes of the
// former Text are not written to.
func (m *Message) DeleteKludge(name string) {
	_, wasEchomail := m.Area()
	m.replaceKludges(strings.TrimSuffix(name, ":"), "")
	// Removing the first line must not lift a line of the body into its place
	// as an AREA line.
	if _, isEchomail := m.Area(); isEchomail && !wasEchomail {
		m.insertLine(0, "\r")
	}
}

func kludgeLine(name, value string) string {
	separator := ": "
	switch strings.ToUpper(name) {
	case "INTL", "FMPT", "TOPT", "FLAGS", "VIA":
		separator = " "
	}
	return string(soh) + name + separator + value + "\r"
}

// replaceKludges puts line in place of the first control line with that name
// and removes the others. It reports whether there was any.
func (m *Message) replaceKludges(name, line string) bool {
	var text []byte
	copied := 0
	for old := range kludges(m.Text, name) {
		if copied == 0 {
			text = make([]byte, 0, len(m.Text)+len(line))
		}
		text = append(text, m.Text[copied:old.start]...)
		text = append(text, line...)
		copied = old.end
		line = "" // only the first is replaced
	}
	if copied > 0 {
		m.Text = append(text, m.Text[copied:]...)
	}
	return copied > 0
}

// insertLine adds a line at the start of another, or at the end of the text.
func (m *Message) insertLine(at int, line string) {
	m.Text = slices.Concat(startLine(m.Text[:at:at]), []byte(line), m.Text[at:])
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
