package pkt

import (
	"bytes"
	"iter"
	"slices"
)

const (
	seenByPrefix  = "SEEN-BY:"
	pathPrefix    = "\x01PATH:"
	maxLineLength = 79 // of SEEN-BY and PATH, by FSC-0068

	// maxNodes bounds a parsed list, and is more nodes than FidoNet ever had. Two
	// bytes of text can name a node, so an unbounded list could take twice the memory
	// of the largest text.
	maxNodes = 1 << 16
)

// Area returns the echo tag in upper case. It reports false for netmail.
func (m *Message) Area() (string, bool) {
	rest, ok := bytes.CutPrefix(bytes.TrimPrefix(m.Text, []byte{soh}), []byte("AREA:"))
	if !ok {
		return "", false
	}
	if end := bytes.IndexAny(rest, "\r\n"); end >= 0 {
		rest = rest[:end]
	}
	// Not bytes.ToUpper, which would replace whatever is not UTF-8.
	tag := append(make([]byte, 0, 64), bytes.Trim(rest, " \t")...)
	for i, c := range tag {
		if 'a' <= c && c <= 'z' {
			tag[i] -= 'a' - 'A'
		}
	}
	return string(tag), true
}

// SeenBy returns the nodes in the SEEN-BY lines that close the text, as
// written, up to the first 65,536. A line further up that looks like one is
// part of the body.
func (m *Message) SeenBy() []NetNode {
	var nodes []NetNode
	for node := range nodesIn(trailer(m.Text), "SEEN-BY") {
		nodes = appendNode(nodes, node)
		if len(nodes) == maxNodes {
			break
		}
	}
	return nodes
}

// Path returns the nodes in the PATH lines that close the text, origin first,
// up to the last 65,536.
func (m *Message) Path() []NetNode {
	var nodes []NetNode
	for node := range nodesIn(trailer(m.Text), "PATH") {
		if len(nodes) == 2*maxNodes {
			nodes = slices.Delete(nodes, 0, maxNodes)
		}
		nodes = appendNode(nodes, node)
	}
	return nodes[max(0, len(nodes)-maxNodes):]
}

// appendNode appends node. It gives a new list enough capacity for a typical message.
func appendNode(nodes []NetNode, node NetNode) []NetNode {
	if nodes == nil {
		nodes = make([]NetNode, 0, 8)
	}
	return append(nodes, node)
}

// SetTrail replaces the SEEN-BY and PATH lines that close the text, as a tosser
// does for each link. Other control lines among them follow the new ones. The
// bytes of the former Text are not written to, so a copy of m can be changed.
func (m *Message) SetTrail(seenBy, path []NetNode) {
	start := trailStart(m.Text)
	text := slices.Clone(m.Text[:start])
	text = AppendSeenBy(text, seenBy)
	text = AppendPath(text, path)
	for l := range lines(m.Text[start:]) {
		if l.isKludge() && !l.isTrail() {
			text = startLine(text)
			text = append(text, l.content...)
			text = append(text, '\r')
		}
	}
	m.Text = text
}

// trailStart returns where the closing SEEN-BY and PATH lines start or, if
// there are none, belong.
func trailStart(text []byte) int {
	start := len(text) - len(trailer(text))
	for l := range lines(text[start:]) {
		if l.isTrail() {
			return start + l.start
		}
	}
	return len(text)
}

// trailer returns the run of SEEN-BY lines and kludges at the end of text.
// Blank lines may follow SEEN-BY, but one above it belongs to the body.
func trailer(text []byte) []byte {
	end, pastSeenBy := len(text), false
	for end > 0 {
		start := bytes.LastIndexByte(text[:end-1], '\r') + 1
		line := bytes.TrimLeft(text[start:end], "\n")
		switch {
		case bytes.HasPrefix(line, []byte(seenByPrefix)):
			pastSeenBy = true
		case bytes.HasPrefix(line, []byte{soh}):
		case !pastSeenBy && len(bytes.Trim(line, " \r\n\x1a")) == 0:
		default:
			return text[end:]
		}
		end = start
	}
	return text
}

// nodesIn yields the nodes of each line with the given name. A bare number is a
// node in the net last named. Points and words that are no address are passed
// over.
func nodesIn(text []byte, name string) iter.Seq[NetNode] {
	return func(yield func(NetNode) bool) {
		var net uint16
		var hasNet bool
		for line := range bytes.SplitSeq(text, []byte{'\r'}) {
			list, _ := cutName(bytes.TrimLeft(line, "\n\x01"), name)
			for word := range bytes.FieldsSeq(list) {
				word = word[bytes.IndexByte(word, ':')+1:] // a zone does not belong here
				if digits, rest, found := bytes.Cut(word, []byte{'/'}); found {
					net, hasNet = parseNumber(digits)
					word = rest
				}
				node, ok := parseNumber(bytes.TrimSuffix(word, []byte(".0")))
				if ok && hasNet && !yield(NetNode{net, node}) {
					return
				}
			}
		}
	}
}

// AppendSeenBy appends SEEN-BY lines to text, with the nodes in ascending
// order and each once. It leaves nodes as it is. For a text that has such lines
// already, use [Message.SetTrail].
func AppendSeenBy(text []byte, nodes []NetNode) []byte {
	if !slices.IsSortedFunc(nodes, NetNode.Compare) {
		nodes = slices.SortedFunc(slices.Values(nodes), NetNode.Compare)
	}
	for i := 1; i < len(nodes); i++ {
		if nodes[i] == nodes[i-1] {
			nodes = slices.Compact(slices.Clone(nodes))
			break
		}
	}
	return appendNodeLines(text, seenByPrefix, nodes)
}

// AppendPath appends PATH lines to text, with the nodes in the order given.
func AppendPath(text []byte, nodes []NetNode) []byte {
	return appendNodeLines(text, pathPrefix, nodes)
}

func appendNodeLines(text []byte, prefix string, nodes []NetNode) []byte {
	for len(nodes) > 0 {
		text = startLine(text)
		limit := len(text) + maxLineLength
		text = append(text, prefix...)
		taken := 0
		for i, node := range nodes {
			before := len(text)
			text = append(text, ' ')
			if i > 0 && node.Net == nodes[i-1].Net {
				text = appendNumber(text, node.Node)
			} else {
				text = node.appendTo(text)
			}
			if len(text) > limit {
				text = text[:before]
				break
			}
			taken++
		}
		text = append(text, '\r')
		nodes = nodes[taken:]
	}
	return text
}
