package route

import (
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Pattern is a set of netmail destinations. From the least specific to the
// most, its forms are:
//
//	"*"          everything, which is also the zero Pattern
//	"2:*"        a zone
//	"1:100/*"    a net
//	"1:100/7"    a node with its points; "1:100/7.*" says the same
//	"1:100/7.3"  one point
type Pattern struct {
	prefix pkt.Address
	level  int // how many parts of a destination must equal those of prefix
}

// ParsePattern parses one of the forms of [Pattern]. Further wildcards, as in
// "2:*/*.*", and a domain are accepted and change nothing.
func ParsePattern(s string) (Pattern, error) {
	text, _, _ := strings.Cut(s, "@")
	text, anyPoint := strings.CutSuffix(text, ".*")
	var p Pattern
	switch {
	case text == "*" || text == "*:*" || text == "*:*/*":
		return p, nil
	case strings.HasSuffix(text, ":*") || strings.HasSuffix(text, ":*/*"):
		p.level = zoneLevel
		text = strings.TrimSuffix(text, "/*")
		text = strings.TrimSuffix(text, "*") + "0/0"
	case strings.HasSuffix(text, "/*"):
		p.level = netLevel
		text = strings.TrimSuffix(text, "*") + "0"
	default:
		p.level = nodeLevel
	}
	var err error
	p.prefix, err = pkt.ParseAddress(text)
	if err != nil || anyPoint && p.prefix.Point != 0 {
		return Pattern{}, fmt.Errorf(`route %q is not a pattern; `+
			`write "*", "2:*", "1:100/*", "1:100/7" or "1:100/7.3"`, s)
	}
	if p.prefix.Point != 0 {
		p.level = pointLevel
	}
	return p, nil
}

// String returns the shortest form of p.
func (p Pattern) String() string {
	switch p.level {
	case 0:
		return "*"
	case zoneLevel:
		return fmt.Sprintf("%d:*", p.prefix.Zone)
	case netLevel:
		return fmt.Sprintf("%d:%d/*", p.prefix.Zone, p.prefix.Net)
	default:
		return p.prefix.String()
	}
}

// MarshalText returns what String does.
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts what ParsePattern does.
func (p *Pattern) UnmarshalText(text []byte) error {
	parsed, err := ParsePattern(string(text))
	if err != nil {
		return err
	}
	*p = parsed
	return nil
}

func (p Pattern) matches(a pkt.Address) bool { return sharedLevels(p.prefix, a) >= p.level }
