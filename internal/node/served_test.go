package node_test

import (
	"errors"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestQuestionThatOvertakesARestorationWaitsForIt(t *testing.T) {
	const name = "demo.lookup.shop.fnsl"
	a, b := nodetest.Pair(t, "", "")
	shop := nodetest.Demo().Lookup("shop", 1)
	a.Publish(nodetest.Demo().Certificate(1), shop)
	a.Withdraw(name)
	a.Publish(shop)
	nodetest.Exchange(a, b)
	a.Withdraw(name)
	nodetest.Exchange(a, b)

	a.Publish(shop)
	wanted := nodetest.Must(store.Read(a.Store, func(tx *store.Tx) receipt.Target {
		v, _ := tx.Index.Record(name)
		w := receipt.TargetOf(&v)
		w.NoteRestoration(tx)
		return w
	}))
	if served, err := b.Serves(wanted); served || err != nil {
		t.Errorf("ahead of the restoration: %v, %v", served, err)
	}
	nodetest.Exchange(a, b)
	b.Expect(name, shop)
	if served, err := b.Serves(wanted); !served || err != nil {
		t.Errorf("after it: %v, %v", served, err)
	}
	b.Withdraw(name)
	if _, err := b.Serves(wanted); !errors.Is(err, receipt.Refusal("it is withdrawn there")) {
		t.Errorf("after a later withdrawal: %v", err)
	}
}
