package mirror_test

import (
	"os"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestServesLooksAtTheFileAndRepairsIt(t *testing.T) {
	n := filled(t, "[[mirror]]\npath = \"errors\"\nkinds = [\"error\"]")
	n.WriteFile("www/"+string(shop), []byte("defaced"))
	n.Withdraw("demo.lookup.blog.fnsl")
	n.WriteFile("www/demo.lookup.news.fnsl", demo.Lookup("news", 3))
	n.WriteFile("www/demo.lookup.cafe.fnsl/in the way", nil)
	n.Publish(demo.Lookup("cafe", 1))
	for host, want := range map[string]bool{"shop": true, "blog": true, "news": false, "cafe": false} {
		name := change.Name("demo.lookup." + host + ".fnsl")
		if nodetest.Must(n.Mirrors[0].Serves(name)) != want || !nodetest.Must(n.Mirrors[1].Serves(name)) {
			t.Errorf("%s: want %v, and true of the mirror that does not take it", name, want)
		}
	}
	if got := nodetest.Must(os.ReadFile(n.Path("www/" + string(shop)))); string(got) != string(demo.Lookup("shop", 2)) {
		t.Errorf("the file holds %.20q", got)
	}
	if _, err := os.Stat(n.Path("www/demo.lookup.blog.fnsl")); err == nil {
		t.Error("the withdrawn record is still there")
	}
}
