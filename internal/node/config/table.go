package config

import (
	"encoding"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
)

// A reader turns decoded TOML into a Config. It notes each fault and carries
// on, so that one run reports them all.
type reader struct {
	locator
	dir      string // the directory that relative paths start from
	tables   []*table
	keyFiles []keyFile
	faults   Faults
}

func (r *reader) fault(p keyPath, format string, args ...any) {
	r.faults = append(r.faults, r.remark(p, format, args...))
}

// A table is one TOML table. It records the keys that are read from it, and any others
// are reported as unknown at the end.
type table struct {
	*reader
	keyPath keyPath
	values  map[string]any
	known   []string
}

func (r *reader) newTable(p keyPath, values map[string]any) *table {
	t := &table{reader: r, keyPath: p, values: values}
	r.tables = append(r.tables, t)
	return t
}

func (t *table) given(key string) bool { return t.values[key] != nil }

func (t *table) isList(key string) bool {
	_, ok := t.values[key].([]any)
	return ok
}

func (t *table) isEmptyList(key string) bool {
	items, ok := t.values[key].([]any)
	return ok && len(items) == 0
}

// numberAsText lets a key that is parsed from text, such as a size, be written as a
// bare number too.
func (t *table) numberAsText(key string) {
	if number, ok := t.values[key].(int64); ok {
		t.values[key] = strconv.FormatInt(number, 10)
	}
}

func (t *table) refuse(key, format string, args ...any) {
	t.fault(t.keyPath.key(key), format, args...)
}

func (t *table) require(key, example string) {
	if !t.given(key) {
		t.refuse(key, "missing; add a line such as %s = %s", key, example)
	}
}

// lookup returns the value of key if it is there and is a T, which want describes.
func lookup[T any](t *table, key, want string) (T, bool) {
	t.known = append(t.known, key)
	value, ok := t.values[key].(T)
	if !ok && t.given(key) {
		t.refuse(key, "found %s; write %s", describe(t.values[key]), want)
	}
	return value, ok
}

// readValue parses the text under key. It returns the zero T if that is absent or bad.
func readValue[T any](t *table, key string, parse func(string) (T, error)) (value T) {
	text, ok := lookup[string](t, key, `text in "quotes"`)
	if !ok {
		return value
	}
	value, _ = parseAt(t.reader, t.keyPath.key(key), text, parse)
	return value
}

// readList parses each text in the list under key, and leaves out the bad ones.
func readList[T any](t *table, key string, parse func(string) (T, error)) (values []T) {
	items, _ := lookup[[]any](t, key, "a list, as in "+key+` = ["…"]`)
	for i, item := range items {
		p := t.keyPath.key(key).item(i)
		if text, ok := item.(string); !ok {
			t.fault(p, `found %s in the list; write text in "quotes"`, describe(item))
		} else if value, ok := parseAt(t.reader, p, text, parse); ok {
			values = append(values, value)
		}
	}
	return values
}

func parseAt[T any](r *reader, p keyPath, text string, parse func(string) (T, error)) (T, bool) {
	value, err := parse(text)
	if err != nil {
		r.fault(p, "%v", err)
		var zero T
		return zero, false
	}
	return value, true
}

// unmarshal is the parse function of a type that reads itself from text.
func unmarshal[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](text string) (value T, err error) {
	err = P(&value).UnmarshalText([]byte(text))
	return value, err
}

func (t *table) flag(key string, fallback bool) bool {
	if value, ok := lookup[bool](t, key, "true or false, without quotes"); ok {
		return value
	}
	return fallback
}

// section returns [key], which is empty if the file leaves it out.
func (t *table) section(key string) *table {
	p := t.keyPath.key(key)
	values, _ := lookup[map[string]any](t, key, "a table, headed ["+p.String()+"]")
	return t.newTable(p, values)
}

// sections returns each [[key]].
func (t *table) sections(key string) (tables []*table) {
	want := "[[" + key + "]], in double brackets, above each " + key
	items, _ := lookup[[]any](t, key, want)
	for i, item := range items {
		p := t.keyPath.key(key).item(i)
		if values, ok := item.(map[string]any); ok {
			tables = append(tables, t.newTable(p, values))
		} else {
			t.fault(p, "found %s in a list; write %s", describe(item), want)
		}
	}
	return tables
}

// describe names the type of a value, and never the value: it may be a password.
func describe(value any) string {
	switch value.(type) {
	case string:
		return "text"
	case int64:
		return "a number"
	case float64:
		return "a fraction"
	case bool:
		return "true or false"
	case []any:
		return "a list"
	case map[string]any:
		return "a single table"
	}
	return "a date or time"
}

// refuseUnknownKeys reports the keys that nothing has read. It must run last.
func (r *reader) refuseUnknownKeys() {
	root := r.tables[0]
	for _, t := range r.tables {
		for _, key := range slices.Sorted(maps.Keys(t.values)) {
			if slices.Contains(t.known, key) {
				continue
			}
			if meant, ok := nearest(key, t.known); ok {
				t.refuse(key, "unknown key; did you mean %q?", meant)
			} else if slices.Contains(root.known, key) {
				t.refuse(key, "unknown key in this table; move it to the top of the file, above the first [table]")
			} else {
				t.refuse(key, "unknown key; remove it, or use %s", orList(t.known))
			}
		}
	}
}

// nearest returns the word that text is most likely a misspelling of.
func nearest(text string, words []string) (word string, found bool) {
	best := max(2, len(text)/3) + 1
	for _, candidate := range words {
		if distance := levenshtein.ComputeDistance(strings.ToLower(text), candidate); distance < best {
			word = candidate
			best = distance
		}
	}
	return word, word != ""
}

func orList(words []string) string {
	last := len(words) - 1
	if last == 0 {
		return words[0]
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
