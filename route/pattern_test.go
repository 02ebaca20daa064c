package route

import (
	"strings"
	"testing"
)

func TestParsePattern(t *testing.T) {
	for text, want := range map[string]string{
		"*": "*", "*:*/*.*": "*", "2:*": "2:*", "2:*/*": "2:*", "2:*@fidonet": "2:*", "1:100/*": "1:100/*", "1:100/*.*": "1:100/*",
		"1:100/0": "1:100/0", "1:100/7": "1:100/7", "1:100/7.*": "1:100/7", "1:100/7.0": "1:100/7", "1:100/7.3": "1:100/7.3",
	} {
		p, err := ParsePattern(text)
		if got, _ := p.MarshalText(); err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "2", "2:", "0:*", "100/*", "*:100/7", "1:*/7", "1:100/*.3", "1:10*", "1:100/7*", "1:100/7/*", "1:2/3:*", "1:2/3.4.*", "70000:*"} {
		if p, err := ParsePattern(text); err == nil || !strings.Contains(err.Error(), `"1:100/*"`) {
			t.Errorf("%q: got %v, %v; want the right forms named", text, p, err)
		}
	}
}

func TestAreas(t *testing.T) {
	for _, c := range []struct{ patterns, in, out string }{
		{"", "", "NEWS"},
		{"*", "NEWS a/b", ""},
		{"news", "NEWS News", "NEWS.X XNEWS"},
		{"FNS.*.LOOKUP", "FNS.DEMO.LOOKUP fns.a.lookup.lookup", "FNS.LOOKUP FNS.DEMO.LOOKUPS"},
		{"*A*B*", "AB XAYBZ BAB", "BA A"},
		{"!FNS.*.UPDATE FNS.*", "FNS.DEMO.LOOKUP", "FNS.DEMO.UPDATE NEWS"},
		{"!A !B*", "C AB", "A BC"},
		{"[A]?", "[a]?", "AB"},
	} {
		areas, err := ParseAreas(strings.Fields(c.patterns))
		if err != nil {
			t.Fatal(err)
		}
		for tags, want := range map[string]bool{c.in: true, c.out: false} {
			for tag := range strings.FieldsSeq(tags) {
				if areas.Match(tag) != want {
					t.Errorf("%q: Match(%q) is not %v", c.patterns, tag, want)
				}
			}
		}
	}
	for _, pattern := range []string{"", "!", "A B", "A,B", "É"} {
		if _, err := ParseAreas([]string{pattern}); err == nil {
			t.Errorf("%q was accepted", pattern)
		}
	}
}
