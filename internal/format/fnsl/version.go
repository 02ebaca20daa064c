package fnsl

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// PlayerVersion is the version x.y.z.k of a Frogans Player (FNSL 12).
type PlayerVersion [4]uint16

func parsePlayerVersion(s string) (v PlayerVersion, ok bool) {
	for i := range v {
		part, rest, more := strings.Cut(s, ".")
		number, ok := grammar.ParseNumber(part, math.MaxUint16)
		if !ok || more != (i < len(v)-1) {
			return PlayerVersion{}, false
		}
		v[i] = uint16(number)
		s = rest
	}
	return v, true
}

// Compare returns -1, 0 or +1 as v is older than, the same as or newer than other.
func (v PlayerVersion) Compare(other PlayerVersion) int { return slices.Compare(v[:], other[:]) }

func (v PlayerVersion) String() string { return fmt.Sprintf("%d.%d.%d.%d", v[0], v[1], v[2], v[3]) }

// isLaterVersion reports whether s is FNSLx.y for some x.y above 3.0.
func isLaterVersion(s string) bool {
	number, named := strings.CutPrefix(s, "FNSL")
	x, y, _ := strings.Cut(number, ".")
	major, majorOK := grammar.ParseNumber(x, math.MaxUint32)
	minor, minorOK := grammar.ParseNumber(y, math.MaxUint32)
	if !named || !majorOK || !minorOK {
		return false
	}
	return major > 3 || (major == 3 && minor > 0)
}
