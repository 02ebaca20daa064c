package config

import (
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/route"
)

// readAreas reads what may cross a link in each direction.
func readAreas(t *table, link *Link) {
	read := func(key string, fallback []string) []string {
		patterns := many(t, key, parseAreaPattern)
		if !t.given(key) {
			return fallback
		}
		return patterns
	}
	both := read("areas", []string{"*"})
	send, accept := read("send_areas", both), read("accept_areas", both)
	link.SendAreas, link.AcceptAreas = validAreas(send...), validAreas(accept...)
	link.SendSets, link.AcceptSets = setPatterns(send), setPatterns(accept)
}

// validAreas is for patterns that have been parsed one by one.
func validAreas(patterns ...string) route.Areas {
	areas, _ := route.ParseAreas(patterns)
	return areas
}

func parseAreaPattern(pattern string) (string, error) {
	if _, err := route.ParseAreas([]string{pattern}); err != nil || !canMatch(strings.TrimPrefix(pattern, "!")) {
		return "", fmt.Errorf(`%q can match no area; areas are FNS.<NETWORK>.<KIND> and SET.<NAME>, so write such as "FNS.DEMO.*", "FNS.*.LOOKUP", "!FNS.*.UPDATE" or "SET.SHOP"`, pattern)
	}
	return pattern, nil
}

// canMatch reports whether the pattern matches the area of any set or network at all.
// A network's name has no dot, so if any name fits, one spelt like a dotted
// part of the pattern does.
func canMatch(pattern string) bool {
	areas := validAreas(pattern)
	for part := range strings.SplitSeq(pattern, ".") {
		for _, filler := range []string{"", "x"} {
			network, err := fnsl.ParseNetwork(strings.ReplaceAll(part, "*", filler))
			if err == nil && matchesNetwork(areas, network) {
				return true
			}
		}
	}
	return canMatchSet(pattern) || strings.EqualFold(pattern, change.TimedTags)
}

func matchesNetwork(areas route.Areas, network fnsl.Network) bool {
	return crosses(areas, record.Area(network, fnsl.Certificate))
}
