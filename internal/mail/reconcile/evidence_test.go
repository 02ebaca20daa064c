package reconcile_test

import (
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func hasMatched(n *nodetest.Node) bool {
	return nodetest.Must(store.Read(n.Store, n.Links[0].Reconciler.KnownPeers))[0].Matched
}

// expectRefill leaves it to the rounds that b's peer opens by itself.
func expectRefill(t *testing.T, a, b *nodetest.Node) {
	t.Helper()
	for range 3 {
		nodetest.Exchange(a, b)
		a.Clock = a.Clock.Add(10 * time.Second)
		a.Check(a.Links[0].Reconciler.OpenDueRounds())
	}
	nodetest.Exchange(a, b)
	if b.Expect(shop, demo.Lookup("shop", 1)); !hasMatched(b) {
		t.Error("the node has everything again, and does not know it")
	}
}

func TestAnAgreementFromBeforeAWipeIsNoEvidence(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	nodetest.Exchange(a, b)
	b.Check(b.Links[0].Reconciler.Open())
	a.Toss(b.MailFor(a)...)
	b.Wipe(nodetest.Link("1:100/1", ""))
	if b.Toss(a.MailFor(b)...); hasMatched(b) {
		t.Fatal("an empty store is taken to lack nothing")
	}
	round(a, b)
	expectRefill(t, a, b)
}

func TestWhatThePeerHasYetToPackIsNotOnItsWay(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	b.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	a.Toss(b.MailFor(a)...)
	b.Wipe(nodetest.Link("1:100/1", ""))
	b.Check(b.Links[0].Reconciler.Open())
	if nodetest.Exchange(b, a); hasMatched(b) {
		t.Fatal("an empty store is taken to lack nothing")
	}
	round(a, b)
	expectRefill(t, a, b)
}
