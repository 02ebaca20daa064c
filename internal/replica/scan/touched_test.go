package scan

import (
	"strconv"
	"testing"
)

func TestTouchedOverlapsWhatIsAboveAndBelow(t *testing.T) {
	var touched Touched
	touched.Add([]string{"a/b", "c/.", "."})
	for path, want := range map[string]bool{
		"a/b":   true,
		"a":     true,
		"a/b/c": true,
		"a/.":   false,
		"a/bb":  false,
		"c/d":   false,
	} {
		if got := touched.Overlaps([]string{"other", path}); got != want {
			t.Errorf("%s: got %t", path, got)
		}
	}
}

func TestTouchedGivesUpOnTooManyPaths(t *testing.T) {
	var touched Touched
	for i := range 20_000 {
		touched.Add([]string{strconv.Itoa(i)})
	}
	if len(touched.paths) > 0 || !touched.Overlaps([]string{"other"}) {
		t.Errorf("it holds %d paths", len(touched.paths))
	}
}
