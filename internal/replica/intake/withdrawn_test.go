package intake_test

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func withdrawalOfRootSigned(body []byte) []byte {
	record := nodetest.Must(fnsl.Parse(body))
	return publisher.Statement{Name: record.Name, UID: record.UID, Counter: 1, Withdraw: true}.Sign(nodetest.PublisherKey())
}

func isServed(n *nodetest.Node, name fnsl.Name) bool {
	return nodetest.Must(store.Read(n.Store, func(tx *store.Tx) bool { return record.ServedBytes(tx, name) != nil }))
}

func TestWithdrawnCertificateStillReleasesWaitingRecords(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	n.Offer(nil, change.Statement, withdrawalOfRootSigned(demo.Certificate(1)))
	n.Offer(nil, change.Record, demo.Lookup("shop", 1))
	if n.Offer(nil, change.Record, demo.Certificate(1)); !isServed(n, shop) {
		t.Error("the lookup record still waits")
	}
}

func TestFallbackForAHeldBackStatusCanBeWithdrawn(t *testing.T) {
	const name = "demo.status.linux.fnsl"
	n, standIn := certified(t), demo.Status("linux", fnsl.PlayerVersion{1}, 1)
	n.Publish(standIn, demo.Update("linux", fnsl.PlayerVersion{1}, 1, []byte("one")))
	if n.Publish(demo.Status("linux", fnsl.PlayerVersion{2}, 2)); !isServed(n, name) {
		t.Fatal("nothing stands in")
	}
	if n.Offer(nil, change.Statement, withdrawalOfRootSigned(standIn)); isServed(n, name) {
		t.Error("the withdrawn record is still served")
	}
}
