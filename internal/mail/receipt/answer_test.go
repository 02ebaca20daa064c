package receipt_test

import (
	"encoding/json"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// A hop may pass a question off as one of the first release, to which a node
// confirms what it has no use for.
func TestANodeNeverSignsForWhatItDoesNotServe(t *testing.T) {
	type letter struct {
		ID        string           `json:"id"`
		Records   []receipt.Target `json:"records"`
		Signed    bool             `json:"signed"`
		Refusal   string           `json:"refusal"`
		Signature []byte           `json:"signature"`
	}
	a, b := nodetest.Pair(t, "", "")
	answerer := &receipt.Responder{Store: b.Store, Post: b.Receipts.Post, Key: nodetest.PublisherKey(),
		Serves:  func(receipt.Target) (bool, error) { return false, receipt.Refusal("not here") },
		Ignores: func(change.Area) bool { return true }}
	var got letter
	a.Tosser.Handlers[wire.Receipt] = func(in netmail.Message) error { return json.Unmarshal(in.Body, &got) }
	for _, signed := range []bool{true, false} {
		got = letter{}
		question := letter{ID: "1", Signed: signed, Records: []receipt.Target{receipt.TargetOf(&store.Version{Name: change.SetName("shop")})}}
		asker := a.Config.Addresses[0]
		b.Check(answerer.HandleRequest(netmail.Message{From: asker, Link: asker, Body: nodetest.Must(json.Marshal(question))}))
		b.Check(answerer.Respond())
		a.Toss(b.MailFor(a)...)
		if got.ID != question.ID || (got.Refusal != "") != signed || (got.Signature != nil) != signed {
			t.Errorf("signed %v: the answer is %+v", signed, got)
		}
	}
}
