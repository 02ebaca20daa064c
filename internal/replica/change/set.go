package change

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/setname"
)

// A set has an area of its own, SET.SHOP, with the one name set[shop] in it. No
// network's name has a bracket.
const (
	setTagPrefix = "SET."
	setOpen      = "set["
	setClose     = "]"
)

// SetName returns the name under which a set's latest release is held.
func SetName(set setname.Name) Name { return Name(setOpen + set + setClose) }

// SetArea returns the area that a set travels in.
func SetArea(set setname.Name) Area { return Area(SetName(set)) }

// Set returns the set that travels in the area, if one does.
func (a Area) Set() (set setname.Name, ok bool) {
	rest, ok := strings.CutPrefix(string(a), setOpen)
	if !ok {
		return "", false
	}
	return setname.Name(strings.TrimSuffix(rest, setClose)), true
}

// SetTag returns the echo tag of a set, or the pattern of tags for a pattern of names.
func SetTag(name string) string { return setTagPrefix + strings.ToUpper(name) }

// IsSetTag reports whether an upper-case echo tag, or a pattern, starts as those
// of sets do. Other people's echoes may too.
func IsSetTag(tag string) bool { return strings.HasPrefix(tag, setTagPrefix) }

func parseSetTag(tag string) (Area, error) {
	set, err := setname.Parse(strings.ToLower(strings.TrimPrefix(tag, setTagPrefix)))
	if err != nil {
		return "", err
	}
	return SetArea(set), nil
}
