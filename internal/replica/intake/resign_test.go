package intake_test

import (
	"crypto"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func orphansOf(n *nodetest.Node) []store.Version {
	return nodetest.Must(store.Read(n.Store, intake.Orphans))
}

func TestWithdrawalsOutliveTheirPublisherKey(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1), demo.Lookup("news", 1))
	a.Withdraw(shop)
	a.Withdraw("demo.lookup.news.fnsl")
	a.Publish(demo.Lookup("news", 1))
	nodetest.Exchange(a, b)

	private, public, err := publisher.GenerateKey()
	a.Check(err)
	keys := []crypto.Signer{nodetest.Must(publisher.ParsePrivateKey(private))}
	expect(t, nodetest.Must(a.Intake.Resign(keys)), intake.Refused, "not in publisher_keys")
	for n, link := range map[*nodetest.Node]string{a: "1:100/2", b: "1:100/1"} {
		n.WriteFile("publisher.pub.pem", public)
		n.Restart(nodetest.Link(link, ""))
		if n.Expect(shop, nil); len(orphansOf(n)) != 2 {
			t.Fatalf("status does not ask for new signatures: %q", n.Status().Problems)
		}
	}
	expect(t, nodetest.Must(a.Intake.Resign(keys)), intake.Applied, "")
	nodetest.Exchange(a, b)
	if again := nodetest.Must(a.Intake.Resign(keys)); len(again)+len(orphansOf(a))+len(orphansOf(b)) > 0 {
		t.Errorf("signed again %d; left %v and %v", len(again), orphansOf(a), orphansOf(b))
	}

	// A node that has only ever known the new key comes to the same.
	b.Wipe(nodetest.Link("1:100/1", ""))
	b.Offer(nil, change.Record, demo.Certificate(1), demo.Lookup("shop", 1))
	a.Check(a.Links[0].Packer.ResendAll())
	nodetest.Exchange(a, b)
	b.Expect(shop, nil)
	b.Expect("demo.lookup.news.fnsl", demo.Lookup("news", 1))
}

func TestRemovedRootKeyVouchesForNothing(t *testing.T) {
	n := certified(t)
	n.WriteFile("root.pub.pem", rekeyed.Key.Public().PEM())
	n.Restart("")
	expect(t, n.Offer(nil, change.Record, demo.Lookup("shop", 1)), intake.Waiting, "no certificate")
	expect(t, n.Offer(nil, change.Record, demo.Certificate(2)), intake.Quarantined, "root_keys")
	n.WriteFile("root.pub.pem", demo.Root.Public().PEM())
	n.Restart("")
	nodetest.Must(n.Intake.Retry())
	n.Expect(shop, demo.Lookup("shop", 1))
}

func TestRenewalRevivesNothingUnlessForced(t *testing.T) {
	n := certified(t)
	n.Publish(demo.Lookup("shop", 1))
	n.Withdraw(shop)
	lastDay := nodetest.Must(fnsl.Parse(demo.Lookup("shop", 1))).Expires
	expiration := func(day time.Time) string { return `EXPIRATION="` + day.Format("02-Jan-2006") }
	renewed := resigned(demo.Lookup("shop", 2), expiration(lastDay), expiration(lastDay.AddDate(0, 0, -1)))
	expect(t, n.Offer(&intake.Publishing{}, change.Record, renewed), intake.Older, "stays withdrawn")
	n.Expect(shop, nil)
	expect(t, n.Offer(&intake.Publishing{Force: true}, change.Record, renewed), intake.Applied, "")
	n.Withdraw(shop)
	n.Publish(resigned(demo.Lookup("shop", 3), "/shop/", "/reopened/"))
}

func TestHintGetsPastAUIDFromAFastClock(t *testing.T) {
	n := certified(t)
	first := demo.Lookup("shop", 1)
	uid := nodetest.Must(fnsl.Parse(first)).UID
	under := func(other fnsl.UID) []byte { return resigned(first, uid.String(), other.String()) }
	ahead := uid.Next(n.Clock.AddDate(1, 0, 0))
	expect(t, n.Offer(&intake.Publishing{}, change.Record, under(ahead)), intake.Refused, "check the clock")
	expect(t, n.Offer(nil, change.Record, under(ahead)), intake.Applied, "")

	advised := ahead.Next(n.Clock)
	expect(t, n.Offer(&intake.Publishing{}, change.Record, under(uid.Next(n.Clock))), intake.Older, "--uid '"+advised.String())
	n.Publish(under(advised))
	expect(t, n.Offer(&intake.Publishing{}, change.Record, under(ahead.Next(n.Clock.AddDate(2, 0, 0)))), intake.Refused, "check the clock")
}
