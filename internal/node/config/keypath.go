package config

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// A keyPath identifies a value in the file, such as "link.#2.routes.#0". The empty
// keyPath is the file as a whole.
type keyPath string

const top keyPath = ""

func (p keyPath) key(name string) keyPath {
	if p == top {
		return keyPath(name)
	}
	return p + "." + keyPath(name)
}

func (p keyPath) item(index int) keyPath { return p.key("#" + strconv.Itoa(index)) }

func (p keyPath) parent() keyPath {
	lastDot := strings.LastIndexByte(string(p), '.')
	return p[:max(0, lastDot)]
}

// networkEntry returns the key path of the i'th [[network]]. The functions below it do
// the same for the other arrays of tables.
func networkEntry(i int) keyPath { return top.key("network").item(i) }
func sourceEntry(i int) keyPath  { return top.key("source").item(i) }
func mirrorEntry(i int) keyPath  { return top.key("mirror").item(i) }
func setEntry(i int) keyPath     { return top.key("set").item(i) }
func linkEntry(i int) keyPath    { return top.key("link").item(i) }

// String leaves out the indexes, since messages give a line number as well.
func (p keyPath) String() string {
	var keys []string
	for step := range strings.SplitSeq(string(p), ".") {
		if !strings.HasPrefix(step, "#") {
			keys = append(keys, step)
		}
	}
	return strings.Join(keys, ".")
}

// A locator knows the line of each key path in one file.
type locator struct {
	file  string
	lines map[keyPath]int
}

// line returns where p is written or, if it is not, where its table begins.
func (l locator) line(p keyPath) int {
	for ; p != top; p = p.parent() {
		if line, ok := l.lines[p]; ok {
			return line
		}
	}
	return 1
}

func (l locator) has(p keyPath) bool { return l.lines[p] != 0 }

func (l locator) remark(p keyPath, format string, args ...any) Remark {
	return Remark{File: l.file, Line: l.line(p), Key: p.String(), Message: fmt.Sprintf(format, args...)}
}

// locate records the line of every key in a valid TOML document, which the decoder
// does not report.
func locate(file string, text []byte) locator {
	w := walker{lines: map[keyPath]int{}}
	w.parser.Reset(text)
	current := top
	counts := map[keyPath]int{} // how many tables each [[array]] has so far
	for w.parser.NextExpression() {
		node := w.parser.Expression()
		switch node.Kind {
		case unstable.Table:
			current, _ = w.markKey(top, node)
		case unstable.ArrayTable:
			list, line := w.markKey(top, node)
			current = list.item(counts[list])
			counts[list]++
			w.lines[current] = line
		case unstable.KeyValue:
			w.markPair(current, node)
		}
	}
	return locator{file: file, lines: w.lines}
}

// A walker visits the TOML syntax tree, and records the first line of each key path.
type walker struct {
	parser unstable.Parser
	lines  map[keyPath]int
}

func (w *walker) mark(p keyPath, node *unstable.Node) (line int) {
	line = w.parser.Shape(node.Raw).Start.Line
	if w.lines[p] == 0 {
		w.lines[p] = line
	}
	return line
}

// markKey follows a key, which may be dotted, from p.
func (w *walker) markKey(p keyPath, node *unstable.Node) (end keyPath, line int) {
	for parts := node.Key(); parts.Next(); {
		p = p.key(string(parts.Node().Data))
		line = w.mark(p, parts.Node())
	}
	return p, line
}

func (w *walker) markPair(table keyPath, pair *unstable.Node) {
	p, _ := w.markKey(table, pair)
	w.markValue(p, pair.Value())
}

func (w *walker) markValue(p keyPath, value *unstable.Node) {
	if value.Raw.Length > 0 {
		w.mark(p, value)
	}
	children := value.Children()
	for i := 0; children.Next(); i++ {
		if value.Kind == unstable.InlineTable {
			w.markPair(p, children.Node())
		} else {
			w.markValue(p.item(i), children.Node())
		}
	}
}
