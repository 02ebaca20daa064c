package tree

import (
	"errors"
	"slices"
	"testing"
)

func TestSurveyChangesChecksTheOrderAroundSharedPages(t *testing.T) {
	h := newHeap()
	page := func(name string) Ref { return h.forge(Entry{Name: name, Kind: Symlink, Target: "x"}) }
	index := func(names ...string) Ref {
		dir := Ref{Dir: true, Height: 1}
		object := []byte{tagDirIndex}
		for _, name := range names {
			part := page(name)
			dir.include(part.Totals, part.Features)
			object = appendRef(object, part)
		}
		dir.ID = Sum(object)
		h.objects[dir.ID] = object
		return dir
	}
	whole := index("b", "d", "f")
	for _, names := range [][]string{
		{"a", "b", "d", "f", "g"},
		{"b", "c", "d", "f"},
		{"b", "d", "c"},
		{"b", "d", "d", "f"},
		{"b", "d", "f", "b"},
		{"c", "b", "d", "f"},
	} {
		isValid := slices.IsSorted(names) && len(slices.Compact(slices.Clone(names))) == len(names)
		err := SurveyChanges(h, whole, index(names...), func(Ref) { t.Error("a page is missing") })
		if errors.Is(err, ErrMalformed) == isValid {
			t.Errorf("%v: %v", names, err)
		}
	}

	root := index("b", "c", "d", "f")
	lost := page("c")
	delete(h.objects, lost.ID)
	var missing []Ref
	err := SurveyChanges(h, whole, root, func(r Ref) { missing = append(missing, r) })
	if err != nil || !slices.Equal(missing, []Ref{lost}) {
		t.Errorf("missing are %v: %v", missing, err)
	}
}
