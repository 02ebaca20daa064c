package admin

import (
	"slices"
	"testing"
)

func TestShortenedNamesStayDistinct(t *testing.T) {
	for _, test := range []struct{ names, want []string }{
		{
			[]string{"short", "mirror-frankfurt-01.example.org"},
			[]string{"short", "mirror-frankfurt-…"},
		},
		{
			[]string{"mirror-frankfurt-01.eu.example.org", "mirror-frankfurt-02.eu.example.org"},
			[]string{"…01.eu.example.or…", "…02.eu.example.or…"},
		},
		{
			[]string{"production-mirror-eu-1", "production-mirror-eu-2", "production-mirror-us-1"},
			[]string{"…mirror-eu-1", "…mirror-eu-2", "…mirror-us-1"},
		},
		{
			[]string{"productionmirrorofshop1", "productionmirrorofshop2"},
			[]string{"…1", "…2"},
		},
		{
			[]string{"production-mirror-eu", "production-mirror-eu-b"},
			[]string{"production-mirror…", "…mirror-eu-b"},
		},
	} {
		var got []string
		for _, name := range test.names {
			got = append(got, shorten(name, 17, test.names))
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%q became %q, want %q", test.names, got, test.want)
		}
	}
}
