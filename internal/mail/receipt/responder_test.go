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

type servesNothing struct{}

func (servesNothing) Serves(receipt.Target) (bool, error) { return false, receipt.Refusal("not here") }
func (servesNothing) Ignores(change.Area) bool            { return true }

// A hop may pass a request off as that of an older node, to which a node
// confirms what it has no use for.
func TestANodeNeverSignsForWhatItDoesNotServe(t *testing.T) {
	type message struct {
		ID        string           `json:"id"`
		Records   []receipt.Target `json:"records"`
		Signed    bool             `json:"signed"`
		Refusal   string           `json:"refusal"`
		Signature []byte           `json:"signature"`
	}
	a, b := nodetest.Pair(t, "", "")
	responder := &receipt.Responder{Store: b.Store, Router: b.Receipts.Router, Key: nodetest.PublisherKey(), Content: servesNothing{}}
	var got message
	a.Tosser.Handlers[wire.Receipt] = func(in netmail.Message) error { return json.Unmarshal(in.Body, &got) }
	for _, signed := range []bool{true, false} {
		got = message{}
		request := message{ID: "1", Signed: signed, Records: []receipt.Target{receipt.TargetOf(&store.Version{Name: change.SetName("shop")})}}
		requester := a.Config.Addresses[0]
		b.Check(responder.HandleRequest(netmail.Message{From: requester, Link: requester, Body: nodetest.Must(json.Marshal(request))}))
		b.Check(responder.Respond())
		a.Toss(b.MailFor(a)...)
		if got.ID != request.ID || (got.Refusal != "") != signed || (got.Signature != nil) != signed {
			t.Errorf("signed %v: the answer is %+v", signed, got)
		}
	}
}
