package phonebook

import (
	"crypto/sha256"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// Changes is how a book differs from the last one.
type Changes struct {
	// Added and Changed are pops of the new book, Removed of the last.
	Added   []Pop `json:"added"`
	Changed []Pop `json:"changed"`
	Removed []Pop `json:"removed"`
	// Newer says whether the version is above the last. If not, Faults says so.
	Newer    bool           `json:"newer"`
	Faults   grammar.Faults `json:"faults,omitempty"`
	Warnings grammar.Faults `json:"warnings,omitempty"`
}

// Compare says what next changes in last. A pop has no identifier, so it is
// known by its family and address.
func Compare(last, next *Book) Changes {
	changes := Changes{Added: []Pop{}, Changed: []Pop{}, Removed: []Pop{}, Newer: next.Version.Compare(last.Version) > 0}
	if !changes.Newer {
		fault := versionFault(next.line, "phoneBook", "version", next.Version, "is not above that of the last book", "5.1.2")
		fault.Allowed = "a number above " + grammar.Clip(string(last.Version))
		changes.Faults = append(changes.Faults, fault)
	}
	if next.Name != last.Name {
		changes.Warnings = append(changes.Warnings, grammar.Fault{
			Line:      next.line,
			Element:   "phoneBook",
			Attribute: "name",
			Value:     new(grammar.Clip(next.Name)),
			Problem:   "was " + grammar.Quote(last.Name) + "; dialers will take this for another book",
			Spec:      language.Spec,
			Section:   "5.1.1",
		})
	}

	m := matching{last: last.Pops, next: next.Pops, earlier: map[int]int{}, taken: map[int]bool{}}
	// Pops may share an address: those that did not change find each other first.
	m.pair(func(p Pop) popKey { return popKey{content: p.content} })
	m.pair(func(p Pop) popKey { return popKey{family: p.Family, address: strings.ReplaceAll(p.Address, " ", "")} })
	for i, pop := range next.Pops {
		if j, found := m.earlier[i]; found {
			changes.comparePop(last.Pops[j], pop)
		} else {
			changes.Added = append(changes.Added, pop)
		}
	}
	for j, pop := range last.Pops {
		if !m.taken[j] {
			changes.Removed = append(changes.Removed, pop)
		}
	}
	return changes
}

func (c *Changes) comparePop(last, next Pop) {
	step := next.Version.Compare(last.Version)
	if step == 0 && next.content == last.content {
		return
	}
	c.Changed = append(c.Changed, next)
	if step <= 0 && len(c.Warnings) < grammar.MaxFaults {
		problem := "stood still, though the pop " + grammar.Clip(next.String()) + " changed"
		if step < 0 {
			problem = "fell from " + grammar.Clip(string(last.Version)) + " for the pop " + grammar.Clip(next.String())
		}
		c.Warnings = append(c.Warnings, versionFault(next.Line, "pop", "entryVersion", next.Version, problem, "5.2.1"))
	}
}

func versionFault(line int, element, attribute string, found Counter, problem, section string) grammar.Fault {
	return grammar.Fault{
		Line:      line,
		Element:   element,
		Attribute: attribute,
		Value:     new(grammar.Clip(string(found))),
		Problem:   problem,
		Spec:      language.Spec,
		Section:   section,
	}
}

// A matching pairs the pops of two books, each at most once.
type matching struct {
	last, next []Pop
	earlier    map[int]int  // for an index of next, its partner in last
	taken      map[int]bool // the indexes of last that have a partner
}

type popKey struct {
	family, address string
	content         [sha256.Size]byte
}

// pair joins, in their order, the pops that have no partner yet and have the same key.
func (m *matching) pair(keyOf func(Pop) popKey) {
	waiting := map[popKey][]int{}
	for j, pop := range m.last {
		if key := keyOf(pop); !m.taken[j] {
			waiting[key] = append(waiting[key], j)
		}
	}
	for i, pop := range m.next {
		key := keyOf(pop)
		if _, paired := m.earlier[i]; !paired && len(waiting[key]) > 0 {
			j := waiting[key][0]
			m.earlier[i] = j
			m.taken[j] = true
			waiting[key] = waiting[key][1:]
		}
	}
}
