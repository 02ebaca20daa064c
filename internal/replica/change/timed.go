package change

import "strings"

// A record that is sent ahead of its time travels beside its own area, in
// DUE.DEMO.LOOKUP, under a name such as due[demo.lookup]demo.lookup.shop.fnsl.
const dueTagPrefix, dueOpen, dueClose = "DUE.", "due[", "]"

// TimedTags is the pattern of all such echo tags.
const TimedTags = dueTagPrefix + "*"

// TimedName returns the name under which a record waits for its time.
func TimedName(record Name) Name { return Name(record.Area().Timed()) + record }

// Untimed undoes DueName.
func (n Name) Untimed() (record Name, ok bool) {
	if !strings.HasPrefix(string(n), dueOpen) {
		return "", false
	}
	return n[len(n.Area()):], true
}

// Timed returns the area in which the records of a are sent ahead.
func (a Area) Timed() Area { return Area(dueOpen + strings.TrimSuffix(string(a), ".") + dueClose) }

// Untimed undoes Ahead.
func (a Area) Untimed() (records Area, ok bool) {
	inner, ok := strings.CutPrefix(string(a), dueOpen)
	if !ok {
		return "", false
	}
	return Area(strings.TrimSuffix(inner, dueClose) + "."), true
}

// IsTimedTag reports whether an upper-case echo tag, or a pattern, starts as those
// of timed records do. Other people's echoes may too.
func IsTimedTag(tag string) bool { return strings.HasPrefix(tag, dueTagPrefix) }

// IsOptional reports whether the area is one that a link must have shown that
// it takes: the first release knows only records and statements.
func (a Area) IsOptional() bool {
	_, isSet := a.Set()
	_, isDue := a.Untimed()
	return isSet || isDue
}
