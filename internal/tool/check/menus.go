package check

import (
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// The rules on the addresses that a lookup record lists in its MENU (FNSL 10).

// items splits the list of a family or group, in lower case. An item keeps the
// "!" that marks it as for adults.
func items(list string) []string {
	return strings.FieldsFunc(strings.ToLower(list), func(r rune) bool { return r == ',' || r == ' ' })
}

// gate returns a lookup record's address without its extension.
func (e *Entry) gate() string {
	gate, _, _ := strings.Cut(e.address, ".")
	return gate
}

func (c *collection) adultsAreMarked(lookup *Entry) {
	requireMark := func(attribute, item, address string) {
		// An item with the mark is not a valid address, so it is passed over.
		name, err := fnsl.LookupName(address)
		if listed := c.byName[name]; err == nil && listed != nil && listed.adult {
			c.report("10", []*Entry{lookup, listed},
				"the %s of %s lists %s, whose adult filter is on, without its mark; write !%s",
				attribute, lookup.address, address, item)
		}
	}
	for _, extension := range items(lookup.family) {
		requireMark("FROGANS-FAMILY", extension, strings.TrimSuffix(lookup.gate()+"."+extension, ".-"))
	}
	for _, address := range items(lookup.group) {
		requireMark("FROGANS-GROUP", address, address)
	}
}

// familiesAgree reports each gate once, however many of its addresses differ.
func (c *collection) familiesAgree() {
	var gates []string
	members := map[string][]*Entry{}
	for _, e := range c.sorted {
		if e.Kind != fnsl.Lookup {
			continue
		}
		if members[e.gate()] == nil {
			gates = append(gates, e.gate())
		}
		members[e.gate()] = append(members[e.gate()], e)
	}
	for _, gate := range gates {
		family := members[gate]
		first := items(family[0].family)
		i := slices.IndexFunc(family, func(e *Entry) bool { return !slices.Equal(items(e.family), first) })
		if i < 0 {
			continue
		}
		// The record that differs goes first, as the one most likely to be wrong.
		usual, odd := family[0], family[i]
		family[0] = odd
		family[i] = usual
		c.report("10", family, "%s has FROGANS-FAMILY=%q and %s has %q; give every address of %s the same list",
			odd.address, odd.family, usual.address, usual.family, gate)
	}
}
