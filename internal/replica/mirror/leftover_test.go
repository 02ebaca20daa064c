package mirror_test

import (
	"os"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func TestNarrowedMirrorDropsAWithdrawnFileThatHasASuccessor(t *testing.T) {
	n := filled(t, "[[mirror]]\npath = \"b\"\n")
	n.Restart("[[mirror]]\npath = \"b\"\nkinds = [\"error\"]")
	n.Withdraw(blog)
	n.Publish(demo.Lookup("blog", 3))
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "b/"+string(blog), nil)
}

func TestRecordWaitsWithACertificateThatAStaleStoreMayNotWrite(t *testing.T) {
	const cafe = "demo.lookup.cafe.fnsl"
	n := filled(t, withLookups)
	strike := restored(t, n, withLookups)
	n.Check(os.Remove(n.Path("www/" + string(fnsl.CertificateName("demo")))))
	strike()
	n.Publish(demo.Lookup("cafe", 1), demo.Lookup("shop", 3))
	work(t, n)
	expectIn(t, n, "www/"+cafe, nil)
	expectIn(t, n, "www/"+string(shop), demo.Lookup("shop", 2))
	expectIn(t, n, "lookups/"+cafe, demo.Lookup("cafe", 1))

	n.Check(n.TrustStore())
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "www/"+cafe, demo.Lookup("cafe", 1))
}
