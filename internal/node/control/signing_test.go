package control

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

const shopRecord = fnsl.Name("demo.lookup.shop.fnsl")

func TestTheCommandSignsAndItsKeyIsNeverSent(t *testing.T) {
	a, _ := publisherPair(t)
	keys := []ed25519.PrivateKey{nodetest.PublisherKey()}
	var received bytes.Buffer
	clientEnd, nodeEnd := net.Pipe()
	served := make(chan struct{})
	go func() {
		defer close(served)
		ServeStream(context.Background(), pipes{io.TeeReader(nodeEnd, &received), nodeEnd}, testHost{node: a.Node})
	}()
	client := nodetest.Must(newClient(t.Context(), Settings{}, clientEnd))
	wantApplied := func(summary intake.Summary, err error) {
		t.Helper()
		if err != nil || summary.Applied != 1 {
			t.Fatalf("got %+v and %v, want one change", summary, err)
		}
	}
	publish := func(serial int, options PublishOptions) (intake.Summary, error) {
		path := a.Path(string(shopRecord))
		a.Check(os.WriteFile(path, nodetest.Demo().Lookup("shop", serial), 0o644))
		return client.Publish([]string{path}, nil, options, keys, func(int) {})
	}
	names := []fnsl.Name{shopRecord}
	later := PublishOptions{At: a.Clock.Add(time.Hour)}

	wantApplied(client.Withdraw(WithdrawRequest{Names: names}, keys))
	wantApplied(publish(1, PublishOptions{}))
	wantApplied(publish(2, later))
	wantApplied(client.Cancel(CancelRequest{Names: names}, keys))
	wantApplied(publish(3, later))
	wantApplied(client.Withdraw(WithdrawRequest{Names: names}, keys))

	a.Check(client.Close())
	<-served
	if bytes.Contains(received.Bytes(), keys[0].Seed()) {
		t.Error("the node was sent the private key")
	}
}

// routeSignText plays a node that asks for the signature of any text.
var routeSignText = signing("test/sign", func(_ *recordHandlers, _ context.Context, text []byte, keys []crypto.Signer) (intake.Summary, error) {
	_, err := keys[0].Sign(nil, text, crypto.Hash(0))
	return intake.Summary{}, err
})

func TestTheCommandSignsOnlyWhatItAskedFor(t *testing.T) {
	key := nodetest.PublisherKey()
	unsigned := func(signed []byte) []byte {
		text, _, _ := bytes.Cut(signed, []byte("signature "))
		return text
	}
	content := nodetest.Demo().Lookup("shop", 1)
	newer := nodetest.Demo().Lookup("shop", 2)
	statement := func(name fnsl.Name, record []byte, withdraw bool) []byte {
		uid := nodetest.Must(fnsl.Parse(record)).UID
		return unsigned(publisher.Statement{Name: name, Key: fnsl.KeyID{1}, UID: uid, Withdraw: withdraw}.Sign(key))
	}
	at := time.Unix(2e9, 0)
	timed := func(record []byte, at time.Time) []byte {
		return unsigned(publisher.Timed{Name: shopRecord, At: at, Record: record}.Sign(key))
	}
	files := []File{{Content: content}}
	withdrawing := (&WithdrawRequest{Names: []fnsl.Name{shopRecord}}).consent()
	confirming := (&WithdrawRequest{Deleted: true}).consent()
	resigning := (&WithdrawRequest{Resign: true}).consent()
	publishing := (&publishRequest{Files: files}).consent()
	scheduling := (&publishRequest{Files: files, Options: PublishOptions{At: at}}).consent()
	client := connect(t, testHost{})

	for name, c := range map[string]struct {
		consent consent
		text    []byte
		signs   bool
	}{
		"the withdrawal":       {withdrawing, statement(shopRecord, content, true), true},
		"its cancellation":     {withdrawing, timed(nil, at), true},
		"another name":         {withdrawing, statement("demo.lookup.bank.fnsl", content, true), false},
		"the opposite":         {withdrawing, statement(shopRecord, content, false), false},
		"added text":           {withdrawing, append(statement(shopRecord, content, true), "more"...), false},
		"a deleted file":       {confirming, statement(shopRecord, content, true), true},
		"no deleted file":      {confirming, timed(content, at), false},
		"a release":            {resigning, []byte("fnsrelay release 1\nset shop\n"), false},
		"the restoration":      {publishing, statement(shopRecord, content, false), true},
		"another version":      {publishing, statement(shopRecord, newer, false), false},
		"a withdrawal":         {publishing, statement(shopRecord, content, true), false},
		"the timed record":     {scheduling, timed(content, at), true},
		"another time":         {scheduling, timed(content, at.Add(time.Second)), false},
		"another timed record": {scheduling, timed(newer, at), false},
	} {
		_, err := routeSignText.call(client, c.text, []ed25519.PrivateKey{key}, c.consent)
		isRefused := err != nil && strings.Contains(err.Error(), "refused to sign")
		if (err == nil) != c.signs || isRefused == c.signs {
			t.Errorf("%s: got %v, want a signature: %t", name, err, c.signs)
		}
	}
}
