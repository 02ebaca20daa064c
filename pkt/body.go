package pkt

import (
	"bytes"
	"iter"
	"strings"
)

const originPrefix = " * Origin:"

// line is one line of a text.
type line struct {
	start, end int    // text[start:end] is the line, with its CR
	content    []byte // without that, and without the LF of a CR LF before it
}

func lines(text []byte) iter.Seq[line] {
	return func(yield func(line) bool) {
		for start := 0; start < len(text); {
			content, rest, _ := bytes.Cut(text[start:], []byte{'\r'})
			end := len(text) - len(rest)
			if !yield(line{start, end, bytes.TrimLeft(content, "\n")}) {
				return
			}
			start = end
		}
	}
}

func (l line) isKludge() bool { return len(l.content) > 0 && l.content[0] == soh }

func (l line) isBlank() bool { return len(bytes.Trim(l.content, " \n\x1a")) == 0 }

// isTrail reports whether a line of the trailer is SEEN-BY or PATH.
func (l line) isTrail() bool {
	content := bytes.TrimLeft(l.content, "\n\x01")
	_, isSeenBy := cutName(content, "SEEN-BY")
	_, isPath := cutName(content, "PATH")
	return isSeenBy || isPath
}

func (l line) isTear() bool {
	return string(l.content) == "---" || bytes.HasPrefix(l.content, []byte("--- "))
}

// Body returns what the author wrote, with LF after each line: the text without
// its AREA line, its control lines, and the tear line, origin line and SEEN-BY
// that close it. It is in the character set that the CHRS line names.
func (m *Message) Body() string {
	end, _ := m.signature()
	var body strings.Builder
	for l := range lines(m.Text[min(m.headEnd(), end):end]) {
		if !l.isKludge() {
			body.Write(l.content)
			body.WriteByte('\n')
		}
	}
	return body.String()
}

// MsgID returns the value of the MSGID line (FTS-0009), such as
// "1:100/1 5f3a9c01". Tossers know a duplicate by it.
func (m *Message) MsgID() (string, bool) { return m.Kludge("MSGID") }

// Origin returns what the origin line below the body says, such as
// "The hub (1:100/1)", and the address in its last parentheses. The address is
// zero if there is none.
func (m *Message) Origin() (text string, from Address, ok bool) {
	_, origin := m.signature()
	if origin == nil {
		return "", Address{}, false
	}
	text = string(bytes.TrimSpace(origin[len(originPrefix):]))
	if open := strings.LastIndexByte(text, '('); open >= 0 {
		inside, _, _ := strings.Cut(text[open+1:], ")")
		// Some put the network's name first.
		for word := range strings.FieldsSeq(inside) {
			if a, fault := parseAddress(word); fault == "" {
				from = a
			}
		}
	}
	return text, from, true
}

// headEnd returns where the AREA line and the control lines below it end.
func (m *Message) headEnd() int {
	_, isEchomail := m.Area()
	for l := range lines(m.Text) {
		isArea := isEchomail && l.start == 0
		isLeadingKludge := l.isKludge() && !l.isTrail()
		if !isArea && !isLeadingKludge {
			return l.start
		}
	}
	return len(m.Text)
}

// signature returns where the body ends, and the origin line if one follows.
func (m *Message) signature() (bodyEnd int, origin []byte) {
	bodyEnd = len(m.Text) - len(trailer(m.Text))
	var last, previous line
	for l := range lines(m.Text[:bodyEnd]) {
		if !l.isKludge() && !l.isBlank() {
			previous = last
			last = l
		}
	}
	if bytes.HasPrefix(last.content, []byte(originPrefix)) {
		bodyEnd = last.start
		origin = last.content
		last = previous
	}
	if last.isTear() {
		bodyEnd = last.start
	}
	return bodyEnd, origin
}
