package change

import "strings"

// A timed record is sent before its time of publication. It travels in an area of
// its own, such as DUE.DEMO.LOOKUP, under a name such as due[demo.lookup]demo.lookup.shop.fnsl.
const (
	timedTagPrefix = "DUE."
	timedOpen      = "due["
	timedClose     = "]"
)

// TimedTags is the pattern of all such echo tags.
const TimedTags = timedTagPrefix + "*"

// TimedName returns the name under which a record waits for its time.
func TimedName(record Name) Name { return Name(record.Area().Timed()) + record }

// Untimed undoes TimedName.
func (n Name) Untimed() (record Name, ok bool) {
	if !strings.HasPrefix(string(n), timedOpen) {
		return "", false
	}
	return n[len(n.Area()):], true
}

// Timed returns the area in which the records of a are sent ahead.
func (a Area) Timed() Area { return Area(timedOpen + strings.TrimSuffix(string(a), ".") + timedClose) }

// Untimed undoes Timed.
func (a Area) Untimed() (records Area, ok bool) {
	inner, ok := strings.CutPrefix(string(a), timedOpen)
	if !ok {
		return "", false
	}
	return Area(strings.TrimSuffix(inner, timedClose) + "."), true
}

// IsTimedTag reports whether an upper-case echo tag, or a pattern, starts as those
// of timed records do. Other people's echoes may too.
func IsTimedTag(tag string) bool { return strings.HasPrefix(tag, timedTagPrefix) }

// IsOptional reports whether the area is sent only to a link that has shown that
// it supports it. An older node knows only records and statements.
func (a Area) IsOptional() bool {
	_, isSet := a.Set()
	_, isTimed := a.Untimed()
	return isSet || isTimed
}
