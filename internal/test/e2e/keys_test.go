package e2e

import (
	"os"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func TestDifferentRootKeysAreReportedWithoutALoop(t *testing.T) {
	testenv.Slow(t, "it waits for several rounds of reconciliation")
	t.Parallel()
	s := newSite(t)
	primary, b := s.addPrimary(), s.add("b", "1:100/2")
	primary.Calls(b.Node, `reconcile_every = "1s"`, "")
	check(t, os.WriteFile(b.Path("other.pub.pem"), stranger().Root.Public().PEM(), 0o600))
	b.RootKeys = []string{"other.pub.pem"}
	records := append(lookups(5, 1), certificate())
	check(t, primary.WriteConfig())
	primary.run("publish", folderOf(t, records...))
	start(b, primary)

	for _, n := range []*node{primary, b} {
		n.awaitProblem("has not taken", "compare the keys")
	}
	primary.flush(b)
	before := offers(b.status())
	for range 2 {
		heard := primary.status().Links[0].BytesReceived
		primary.awaitStatus("another comparison", func(r status.Report) bool { return r.Links[0].BytesReceived > heard })
	}
	primary.flush(b)
	if after := offers(b.status()); after != before {
		t.Errorf("b is still being sent what it refuses: %d changes, then %d", before, after)
	}
	b.wantLacking(records...)

	b.RootKeys = primary.RootKeys
	b.reload()
	b.awaitServingOnly(records...)
	primary.awaitInStep()
	b.awaitInStep()
}

func TestChangeOfNetworkKey(t *testing.T) {
	t.Parallel()
	primary, hub, b := chain(t)
	shop, news := lookup("shop", 5), lookup("news", 5)
	primary.put(certificate(), shop, news)
	start(hub, primary, b)
	b.awaitServing(shop, news)

	// Signed again with the UIDs that they had. One comes ahead of its key.
	renewed := sample.Network{Name: signer().Name, Root: signer().Root, Key: stranger().Key}
	newCertificate, newShop, newNews := named(renewed.Certificate(2)), named(renewed.Lookup("shop", 5)), named(renewed.Lookup("news", 5))
	primary.put(newShop)
	primary.awaitLog("refused", shop.name, "signature")
	primary.put(newCertificate)
	b.awaitServingOnly(newCertificate, newShop, news)
	b.awaitProblem("1 lookup record under a former key")

	wantLine(t, primary.exits(1, "publish", folderOf(t, lookup("shop", 6))), "refused", shop.name)

	primary.put(newNews)
	for _, n := range []*node{b, hub, primary} {
		n.awaitServingOnly(newCertificate, newShop, newNews)
		n.awaitInStep()
	}
}
