package intake_test

import (
	"bytes"
	"crypto/ed25519"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

const shop fnsl.Name = "demo.lookup.shop.fnsl"

var demo, rekeyed = nodetest.Demo(), nodetest.Rekeyed()

func certified(t *testing.T) *nodetest.Node {
	n := nodetest.New(t, "1:100/1", "")
	n.Publish(demo.Certificate(1))
	return n
}

func expect(t *testing.T, results []intake.Result, outcome intake.Outcome, reason string) {
	t.Helper()
	if got := results[0]; got.Outcome != outcome || !strings.Contains(got.Reason, reason) {
		t.Fatalf("got %s (%d): %q; want %s (%d): %q", got.Outcome, got.Outcome, got.Reason, outcome, outcome, reason)
	}
}

// resigned returns a record with some text replaced, and a good signature.
func resigned(record []byte, old, replacement string) []byte {
	text := string(record[bytes.Index(record, []byte("<RECORD")):bytes.Index(record, []byte("\n<SIGNATURE"))])
	return nodetest.Must(fnsl.Sign(fnsl.Version, strings.ReplaceAll(text, old, replacement), demo.Key))
}

func statement(network *sample.Network, serial int, counter uint64, withdraw bool, key ed25519.PrivateKey) []byte {
	uid := nodetest.Must(fnsl.Parse(network.Lookup("shop", serial))).UID
	return publisher.Statement{Name: shop, Key: network.Key.Public().ID(), UID: uid, Counter: counter, Withdraw: withdraw}.Sign(key)
}

func TestVerdictsOnMail(t *testing.T) {
	n, held := certified(t), demo.Lookup("shop", 5)
	mail := func(record []byte) []intake.Result { return n.Offer(nil, change.Record, record) }
	expect(t, mail(held), intake.Applied, "")
	expect(t, mail(bytes.ReplaceAll(held, []byte("\n"), []byte("\r\n"))), intake.Duplicate, "")
	expect(t, mail(demo.Lookup("shop", 4)), intake.Older, "is older than")
	expect(t, mail(bytes.Replace(demo.Lookup("shop", 6), []byte("example"), []byte("exampIe"), 1)), intake.Quarantined, "bad signature")
	expect(t, mail((&sample.Network{Name: "demo", Key: demo.Root}).Lookup("shop", 7)), intake.Quarantined, "bad signature")
	expect(t, mail((&sample.Network{Name: "demo", Root: demo.Key, Key: rekeyed.Key}).Certificate(9)), intake.Quarantined, "root_keys")
	expect(t, mail((&sample.Network{Name: "other", Root: demo.Root}).Setup(1)), intake.Refused, "does not carry")
	expect(t, mail(held[:500]), intake.Refused, "")
	n.Expect(shop, held)
	if report := n.Status(); len(report.Refusals) != 6 || report.Totals.Refused != 5 || report.SetAside != 3 {
		t.Errorf("status has %d refusals, %+v and %d set aside", len(report.Refusals), report.Totals, report.SetAside)
	}
}

func TestPublisherIsStoppedBeforeAMistakeSpreads(t *testing.T) {
	n, held := certified(t), demo.Lookup("shop", 5)
	n.Clock = time.Date(2025, 1, 1, 12, 0, 0, 0, time.UTC)
	n.Publish(held)
	publish := func(record []byte) []intake.Result { return n.Offer(&intake.Publishing{}, change.Record, record) }
	const next = "#a101-20250101-0000000006-0000"
	expect(t, publish(demo.Lookup("shop", 4)), intake.Older, next)
	expect(t, publish(resigned(held, "example", "elsewhere")), intake.Refused, next)
	expect(t, publish(resigned(held, "20250101", "20250103")), intake.Refused, "more than a day ahead")
	expect(t, publish(resigned(held, "20250101", "20250102")), intake.Applied, "")

	n.Clock = time.Date(2099, 1, 2, 0, 0, 0, 0, time.UTC)
	expired := demo.Lookup("news", 1)
	expect(t, publish(expired), intake.Refused, "expired on 2099-01-01")
	expect(t, n.Offer(&intake.Publishing{Force: true}, change.Record, expired), intake.Applied, "")
	expect(t, n.Offer(nil, change.Record, demo.Lookup("blog", 1)), intake.Applied, "")
	if report := n.Status(); report.Expired != 4 {
		t.Errorf("%d expired", report.Expired)
	}
}

func TestOrderOfArrivalDoesNotMatter(t *testing.T) {
	key := nodetest.PublisherKey()
	record := func(body []byte) change.Change { return change.Change{Form: change.Record, Body: body} }
	said := func(body []byte) change.Change { return change.Change{Form: change.Statement, Body: body} }
	v1, v2, v3 := demo.Lookup("shop", 1), demo.Lookup("shop", 2), demo.Lookup("shop", 3)
	twins := [][]byte{v2, resigned(v2, "example", "elsewhere")}
	winner := slices.MaxFunc(twins, func(a, b []byte) int {
		return bytes.Compare(nodetest.Must(fnsl.Parse(a)).Digest[:], nodetest.Must(fnsl.Parse(b)).Digest[:])
	})
	newKey := record(rekeyed.Certificate(2))
	for name, c := range map[string]struct {
		changes []change.Change
		want    []byte
	}{
		"greatest UID":        {[]change.Change{record(v1), record(v2), record(v3)}, v3},
		"same UID":            {[]change.Change{record(twins[0]), record(twins[1])}, winner},
		"withdrawn":           {[]change.Change{record(v1), record(v2), said(statement(demo, 2, 1, true, key))}, nil},
		"newer than that":     {[]change.Change{record(v2), record(v3), said(statement(demo, 2, 9, true, key))}, v3},
		"restored":            {[]change.Change{record(v2), said(statement(demo, 2, 1, true, key)), said(statement(demo, 2, 2, false, key))}, v2},
		"older than restored": {[]change.Change{record(v1), said(statement(demo, 2, 2, false, key))}, nil},
		"withdrawal wins tie": {[]change.Change{record(v2), said(statement(demo, 2, 2, true, key)), said(statement(demo, 2, 2, false, key))}, nil},
		"new key, lower UID":  {[]change.Change{record(v3), newKey, record(rekeyed.Lookup("shop", 1))}, rekeyed.Lookup("shop", 1)},
		"withdrawn, new key":  {[]change.Change{record(v3), newKey, said(statement(rekeyed, 1, 1, true, key))}, nil},
		"withdrawn, old key":  {[]change.Change{said(statement(demo, 3, 1, true, key)), newKey, record(rekeyed.Lookup("shop", 1))}, rekeyed.Lookup("shop", 1)},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 1))
			changes := slices.Repeat(append(c.changes, record(demo.Certificate(1))), 2)
			for range 6 {
				n := nodetest.New(t, "1:100/1", "")
				random.Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
				for _, next := range changes {
					n.Offer(nil, next.Form, next.Body)
					n.Mirrored(shop)
				}
				n.Expect(shop, c.want)
			}
		})
	}
}

func TestRecordWaitsForItsCertificateThroughARestart(t *testing.T) {
	n, record := nodetest.New(t, "1:100/1", ""), demo.Lookup("shop", 1)
	expect(t, n.Offer(nil, change.Record, record), intake.Waiting, "no certificate")
	n.Restart("")
	if n.Expect(shop, nil); n.Status().Waiting != 1 || n.Status().InStep {
		t.Errorf("status is %+v", n.Status())
	}
	n.Publish(demo.Certificate(1))
	if n.Expect(shop, record); !n.Status().InStep {
		t.Errorf("problems: %q", n.Status().Problems)
	}
}

func TestFormerKeyIsServedButNotInStep(t *testing.T) {
	n, old := certified(t), demo.Lookup("shop", 1)
	n.Publish(old)
	n.Publish(rekeyed.Certificate(2))
	n.Expect(shop, old)
	if problems := n.Status().Problems; len(problems) != 1 || !strings.Contains(problems[0], "former key") {
		t.Errorf("problems: %q", problems)
	}
	n.Publish(rekeyed.Lookup("shop", 1))
	if n.Expect(shop, rekeyed.Lookup("shop", 1)); !n.Status().InStep {
		t.Errorf("problems: %q", n.Status().Problems)
	}
}

func TestPinnedKeyNeedsNoCertificate(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	n.WriteFile("network.pub.pem", demo.Key.Public().PEM())
	n.Restart(`network_key = "network.pub.pem"`)
	n.Publish(demo.Lookup("shop", 1), rekeyed.Certificate(2))
	n.Expect(shop, demo.Lookup("shop", 1))
	if problems := n.Status().Problems; len(problems) != 1 || !strings.Contains(problems[0], "network_key") {
		t.Errorf("problems: %q", problems)
	}
}

func TestStatementFromAnUnlistedKeyIsAFault(t *testing.T) {
	n, record := certified(t), demo.Lookup("shop", 1)
	n.Publish(record)
	stranger := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	expect(t, n.Offer(nil, change.Statement, statement(demo, 1, 1, true, stranger)), intake.Quarantined, "publisher_keys")
	if n.Expect(shop, record); n.Status().InStep {
		t.Error("status shows no fault")
	}
}

func TestPublishingAgainRestores(t *testing.T) {
	n, record := certified(t), demo.Lookup("shop", 1)
	n.Publish(record)
	for range 2 {
		n.Withdraw(shop)
		expect(t, n.Offer(nil, change.Record, record), intake.Duplicate, "")
		expect(t, n.Offer(&intake.Publishing{}, change.Record, record), intake.Refused, "--key")
		n.Expect(shop, nil)
		n.Publish(record)
		n.Expect(shop, record)
	}
}

func TestStatusRecordWaitsForItsUpdate(t *testing.T) {
	const platform, name = "device1", "demo.status.device1.fnsl"
	one, two := fnsl.PlayerVersion{1}, fnsl.PlayerVersion{2}
	n, before, after := certified(t), demo.Status(platform, one, 1), demo.Status(platform, two, 2)
	expectServed := func(want []byte, heldBack int) {
		t.Helper()
		n.Expect(name, want)
		overHTTP := nodetest.Must(store.Read(n.Store, func(tx *store.Tx) []byte { return bytes.Clone(record.ServedBytes(tx, name)) }))
		if got := n.Status().Mirrors[0].HeldBack; !bytes.Equal(overHTTP, want) || len(got) != heldBack {
			t.Fatalf("holds back %v and serves\n%s", got, overHTTP)
		}
	}
	n.Publish(before, demo.Update(platform, one, 1, []byte("one")))
	expectServed(before, 0)
	n.Publish(after)
	expectServed(before, 1)
	n.Publish(demo.Update(platform, two, 2, []byte("two")))
	expectServed(after, 0)
}
