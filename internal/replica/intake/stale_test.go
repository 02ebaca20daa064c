package intake_test

import (
	"crypto"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestStaleStoreExtendsNoWithdrawalToARenewal(t *testing.T) {
	n, rekeyed := certified(t), nodetest.Rekeyed()
	n.Publish(demo.Lookup("shop", 1))
	n.Withdraw(shop)
	n.Publish(rekeyed.Certificate(2))
	n.Check(n.Store.Update(func(tx *store.Tx) error {
		tx.MarkStale(tx.Log.Head())
		return nil
	}))
	renewalChangesTheLog := func() bool {
		head := nodetest.Must(n.Store.Head())
		renewal := intake.Offer{Change: change.Change{Form: change.Record, Body: rekeyed.Lookup("shop", 2)}}
		_, _, err := n.Intake.Apply(intake.Batch{Offers: []intake.Offer{renewal},
			Publishing: &intake.Publishing{Watched: true, Keys: []crypto.Signer{nodetest.PublisherKey()}}})
		n.Check(err)
		return nodetest.Must(n.Store.Head()) != head
	}
	if renewalChangesTheLog() {
		t.Error("a stale store has signed a withdrawal")
	}
	trust := nodetest.Must(store.Read(n.Store, n.Intake.Trust))
	if n.Check(n.Bootstrap.Skip()); nodetest.Must(store.Read(n.Store, n.Intake.Trust)) == trust {
		t.Error("nothing tells the source to offer the file again")
	}
	if !renewalChangesTheLog() || isServed(n, shop) {
		t.Error("having caught up, it does not extend the withdrawal")
	}
}
