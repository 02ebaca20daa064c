package catalog

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Filter chooses names. Each list that is not empty must have a match.
type Filter struct {
	// A pattern is a frogans address, has the wildcards of a shell, or is any
	// part of a name.
	Patterns []string
	Kinds    []string
}

// Kinds returns the values for Filter.Kinds.
func Kinds() (kinds []string) {
	for _, kind := range fnsl.Kinds() {
		kinds = append(kinds, kind.String())
	}
	return append(kinds, setKind)
}

// Check says what is wrong with the filter.
func (f Filter) Check() error {
	for _, pattern := range f.Patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("%q is not a pattern; give part of a name, an address such as 'demo*Shop', "+
				"or wildcards as in 'demo.status.*'", pattern)
		}
	}
	for _, kind := range f.Kinds {
		if !slices.Contains(Kinds(), strings.ToLower(kind)) {
			return fmt.Errorf("%q is not a kind; the kinds are %s", kind, strings.Join(Kinds(), ", "))
		}
	}
	return nil
}

// A matcher is a compiled Filter.
type matcher func(name, kind string) bool

func (f Filter) matcher() matcher {
	var tests []func(string) bool
	for _, pattern := range f.Patterns {
		tests = append(tests, compilePattern(pattern))
	}
	return func(name, kind string) bool {
		isKind := func(k string) bool { return strings.EqualFold(k, kind) }
		if len(f.Kinds) > 0 && !slices.ContainsFunc(f.Kinds, isKind) {
			return false
		}
		name = strings.ToLower(name)
		passes := func(test func(string) bool) bool { return test(name) }
		return len(tests) == 0 || slices.ContainsFunc(tests, passes)
	}
}

// compilePattern returns a test for names in lower case.
func compilePattern(pattern string) func(name string) bool {
	pattern = strings.ToLower(pattern)
	if !strings.ContainsAny(pattern, `*?[\`) {
		return func(name string) bool { return strings.Contains(name, pattern) }
	}
	// A frogans address contains a star too, so the pattern may be either.
	lookup, err := fnsl.LookupName(pattern)
	isAddress := err == nil
	return func(name string) bool {
		base := path.Base(name)
		if isAddress && base == string(lookup) {
			return true
		}
		matches, _ := path.Match(pattern, base)
		return matches
	}
}

func (f Filter) names() store.Names {
	if len(f.Patterns)+len(f.Kinds) == 0 {
		return store.Names{}
	}
	matches := f.matcher()
	takes := func(name change.Name) bool { return matches(shownName(name), kindOf(name)) }
	return store.Names{Matches: takes}
}
