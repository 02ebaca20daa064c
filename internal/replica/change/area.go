package change

import (
	"fmt"
	"strings"
)

// Name says what a change is about, such as demo.lookup.shop.fnsl. Its first
// two parts are its Area.
type Name string

// Area returns the area that changes to the name travel in.
func (n Name) Area() Area {
	if strings.HasPrefix(string(n), setOpen) {
		return Area(n)
	}
	if strings.HasPrefix(string(n), timedOpen) {
		end := strings.Index(string(n), timedClose) + 1
		return Area(n[:end])
	}
	first := strings.IndexByte(string(n), '.') + 1
	second := strings.IndexByte(string(n[first:]), '.') + 1
	return Area(n[:first+second])
}

// Area is what links subscribe to and digests are kept for. It is held as the
// prefix that its names share, "demo.lookup.", and shown as an echo tag,
// FNS.DEMO.LOOKUP. Do not use it as the key of a JSON map, because encoding/json
// would not call MarshalText.
type Area string

const tagPrefix = "FNS."

// NewArea joins the two parts of an area.
func NewArea(scope, kind string) Area { return Area(scope + "." + kind + ".") }

// Parts undoes NewArea.
func (a Area) Parts() (scope, kind string) {
	scope, kind, _ = strings.Cut(strings.TrimSuffix(string(a), "."), ".")
	return scope, kind
}

// IsOurs reports whether an upper-case echo tag belongs to fnsrelay, in this
// version or a later one.
func IsOurs(tag string) bool { return strings.HasPrefix(tag, tagPrefix) }

// ParseArea reads an upper-case echo tag. Whether this version knows such
// content is for the caller to find out.
func ParseArea(tag string) (Area, error) {
	if IsSetTag(tag) {
		return parseSetTag(tag)
	}
	if rest, isTimed := strings.CutPrefix(tag, timedTagPrefix); isTimed {
		records, err := ParseArea(tagPrefix + rest)
		return records.Timed(), err
	}
	scope, kind, _ := strings.Cut(strings.TrimPrefix(tag, tagPrefix), ".")
	if !IsOurs(tag) || !isPart(scope) || !isPart(kind) {
		return "", fmt.Errorf("area %.70q is not of the form FNS.<NETWORK>.<KIND>", tag)
	}
	return NewArea(strings.ToLower(scope), strings.ToLower(kind)), nil
}

// isPart reports whether text can be one part of an echo tag.
func isPart(text string) bool {
	for _, r := range text {
		switch {
		case 'A' <= r && r <= 'Z', 'a' <= r && r <= 'z', '0' <= r && r <= '9':
		case r == '-', r == '_':
		default:
			return false
		}
	}
	return text != ""
}

// String returns the echo tag.
func (a Area) String() string {
	if set, ok := a.Set(); ok {
		return SetTag(string(set))
	}
	if records, ok := a.Untimed(); ok {
		return timedTagPrefix + strings.TrimPrefix(records.String(), tagPrefix)
	}
	return tagPrefix + strings.ToUpper(strings.TrimSuffix(string(a), "."))
}

// MarshalText writes the echo tag.
func (a Area) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads the echo tag.
func (a *Area) UnmarshalText(text []byte) (err error) {
	*a, err = ParseArea(string(text))
	return err
}
