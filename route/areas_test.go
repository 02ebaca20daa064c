package route_test

import (
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/route"
)

func TestMatchesAll(t *testing.T) {
	for list, want := range map[string]bool{"*": true, "NEWS *": true, "* !NEWS": false, "!NEWS": false, "NEWS.*": false, "": false} {
		areas, err := route.ParseAreas(strings.Fields(list))
		if err != nil || areas.MatchesAll() != want {
			t.Errorf("for %q it is %t, want %t; error: %v", list, areas.MatchesAll(), want, err)
		}
	}
}
