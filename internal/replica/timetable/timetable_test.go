package timetable_test

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/spool"
)

const shop fnsl.Name = "demo.lookup.shop.fnsl"

var demo, keys = nodetest.Demo(), []crypto.Signer{nodetest.PublisherKey()}

// pair is two nodes that know what each other takes, and an hour from now.
func pair(t *testing.T) (a, b *nodetest.Node, at time.Time) {
	t.Parallel()
	a, b = nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	a.Check(a.Links[0].Reconciler.Open())
	nodetest.Exchange(a, b)
	return a, b, a.Clock.Add(time.Hour).Truncate(time.Second)
}

func stage(n *nodetest.Node, at time.Time, records ...[]byte) (outcomes []intake.Outcome) {
	var offers []intake.Offer
	for _, body := range records {
		offers = append(offers, intake.Offer{Change: change.Change{Form: change.Record, Body: body}})
	}
	for _, result := range nodetest.Must(n.Timetable.Stage(offers, at, &intake.Publishing{Keys: keys})) {
		outcomes = append(outcomes, result.Outcome)
	}
	return outcomes
}

func advance(n *nodetest.Node, to time.Time) {
	n.Clock = to
	n.Check(n.Timetable.PublishDue())
}

func TestEachNodePublishesByItsOwnClockAlsoAfterARestart(t *testing.T) {
	a, b, at := pair(t)
	stage(a, at, demo.Lookup("shop", 2))
	nodetest.Exchange(a, b)
	b.Restart(nodetest.Link("1:100/1", ""))
	advance(b, at.Add(-time.Millisecond))
	if due := b.Status().Due; due == nil || due.First != string(shop) || !due.At.Equal(at) {
		t.Errorf("status shows %+v", due)
	}
	advance(a, at)
	a.Expect(shop, demo.Lookup("shop", 2))
	b.Toss(a.MailFor(b)...)
	b.Expect(shop, demo.Lookup("shop", 1))
	advance(b, at)
	b.Expect(shop, demo.Lookup("shop", 2))
	if b.Restart(nodetest.Link("1:100/1", "")); b.Status().Due != nil {
		t.Error("it is due a second time")
	}
}

func TestCancellationWinsInAnyOrder(t *testing.T) {
	a, b, at := pair(t)
	stage(a, at, demo.Lookup("shop", 2))
	staged := a.MailFor(b)
	nodetest.Must(a.Timetable.Cancel([]fnsl.Name{shop}, keys))
	b.Toss(a.MailFor(b)...)
	b.Toss(staged...)
	for _, n := range []*nodetest.Node{a, b} {
		advance(n, at)
		n.Expect(shop, demo.Lookup("shop", 1))
	}
}

func TestChangeOfKeyCanBeTimed(t *testing.T) {
	a, b, at := pair(t)
	rekeyed := nodetest.Rekeyed()
	got := stage(a, at, rekeyed.Lookup("news", 1), demo.Lookup("shop", 1), rekeyed.Certificate(2), rekeyed.Lookup("shop", 1))
	if want := []intake.Outcome{intake.Refused, intake.Duplicate, intake.Applied, intake.Applied}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	nodetest.Exchange(a, b)
	advance(b, at)
	b.Expect(shop, rekeyed.Lookup("shop", 1))
}

func TestOnlyAListedPublisherMaySendAhead(t *testing.T) {
	_, b, at := pair(t)
	timed := publisher.Timed{Name: shop, Serial: 1, At: at, Record: demo.Lookup("shop", 2)}
	genuine := timed.Sign(nodetest.PublisherKey())
	timed.Name = "demo.lookup.news.fnsl"
	for i, body := range [][]byte{
		bytes.Replace(genuine, []byte("serial 1"), []byte("serial 2"), 1), append(bytes.Clone(genuine), ' '), genuine[:200],
		timed.Sign(nodetest.PublisherKey()), timed.Sign(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))),
	} {
		if result := b.Offer(nil, change.Timed, body)[0]; result.Outcome != intake.Refused {
			t.Errorf("case %d is %s", i, result.Outcome)
		}
	}
	if result := b.Offer(nil, change.Timed, genuine)[0]; result.Outcome != intake.Applied {
		t.Errorf("the genuine one is %s: %s", result.Outcome, result.Reason)
	}
}

func TestLinkThatHasNotShownThatItTakesThemGetsTheRecordAtItsTime(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1))
	at := a.Clock.Add(time.Hour).Truncate(time.Second)
	stage(a, at, demo.Lookup("shop", 1))
	if b.Toss(a.MailFor(b)...); b.Status().Due != nil {
		t.Error("it was sent ahead")
	}
	advance(a, at)
	b.Toss(a.MailFor(b)...)
	b.Expect(shop, demo.Lookup("shop", 1))
}

func FuzzTimed(f *testing.F) {
	f.Add(publisher.Timed{Name: shop, Serial: 1, At: time.Unix(2e9, 0), Record: []byte("record")}.Sign(nodetest.PublisherKey()))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if timed, err := publisher.ParseTimed(raw); err == nil && timed.Signer.Equal(keys[0].Public()) && !bytes.Equal(timed.Sign(nodetest.PublisherKey()), raw) {
			t.Errorf("%q is a second spelling", raw)
		}
	})
}

func TestRecordPublishedAfterItsCancellationArrivesInAnyOrder(t *testing.T) {
	for name, order := range map[string][]int{"together": nil, "cancellation first": {0, 1}, "record first": {1, 0}} {
		t.Run(name, func(t *testing.T) {
			a, b, at := pair(t)
			stage(a, at, demo.Lookup("shop", 2))
			nodetest.Exchange(a, b)
			var mail [2][]spool.File
			if nodetest.Must(a.Timetable.Cancel([]fnsl.Name{shop}, keys)); order != nil {
				mail[0] = a.MailFor(b)
			}
			a.Publish(demo.Lookup("shop", 2))
			if mail[1] = a.MailFor(b); order == nil {
				b.Toss(mail[1]...)
			}
			for _, i := range order {
				b.Toss(mail[i]...)
			}
			advance(b, b.Clock)
			b.Expect(shop, demo.Lookup("shop", 2))
		})
	}
}

func TestRestoredNodeDoesNotBringBackWhatWasWithdrawnAfterItsTime(t *testing.T) {
	a, b, at := pair(t)
	const news fnsl.Name = "demo.lookup.news.fnsl"
	stage(a, at, demo.Lookup("news", 1))
	nodetest.Exchange(a, b)
	b.Check(os.CopyFS(b.Path("backup"), os.DirFS(b.Path("state"))))
	advance(a, at)
	advance(b, at)
	b.Expect(news, demo.Lookup("news", 1))
	a.Withdraw(news)
	nodetest.Exchange(a, b)
	b.Expect(news, nil)

	b.Check(os.RemoveAll(b.Path("state")))
	b.Check(os.Rename(b.Path("backup"), b.Path("state")))
	b.Restart(nodetest.Link("1:100/1", ""))
	advance(b, at.Add(time.Hour))
	if b.Mirrored(news) != nil {
		t.Error("the withdrawn record is in the mirror again")
	}
}

func TestNewNodeNeverServesATimedRecordThatWasWithdrawnSince(t *testing.T) {
	t.Parallel()
	const link = "areas = [\"*\", \"DUE.*\"]\nmax_bundle_size = \"64KiB\""
	a, b := nodetest.Pair(t, link, link)
	a.Publish(demo.Certificate(1))
	at := a.Clock.Add(time.Hour).Truncate(time.Second)
	stage(a, at, demo.Lookup("shop", 1))
	advance(a, at)
	filler := make([]byte, a.Config.Links[0].MaxBundleSize) // puts the withdrawal in a later file
	_, _ = rand.NewChaCha8([32]byte{}).Read(filler)
	a.Publish(demo.Update("linux", fnsl.PlayerVersion{2}, 1, filler))
	a.Withdraw(shop)
	for _, file := range a.MailFor(b) {
		b.Toss(file)
		advance(b, at)
		b.Expect(shop, nil)
	}
}

func TestTimedRecordIsNoSignThatARestoredNodeHasCaughtUp(t *testing.T) {
	t.Parallel()
	n := nodetest.New(t, "1:100/1", "")
	n.Publish(demo.Certificate(1))
	at := n.Clock.Add(time.Hour).Truncate(time.Second)
	stage(n, at, demo.Lookup("shop", 1))
	n.Check(n.Store.Update(func(tx *store.Tx) error {
		tx.MarkStale(tx.Log.Head())
		return nil
	}))
	advance(n, at)
	if n.Check(n.Bootstrap.Review()); !n.Store.IsBootstrapping() {
		t.Error("the store is trusted again, though the operator has done nothing")
	}
}

func TestTimedRecordUnderAFormerKeyIsNoForgeryToANewNode(t *testing.T) {
	t.Parallel()
	const link = `areas = ["*", "DUE.*"]`
	a, b := nodetest.Pair(t, link, link)
	a.Publish(demo.Certificate(1))
	at := a.Clock.Add(time.Hour).Truncate(time.Second)
	stage(a, at, demo.Lookup("shop", 1))
	advance(a, at)
	rekeyed := nodetest.Rekeyed()
	a.Publish(rekeyed.Certificate(2), rekeyed.Lookup("shop", 2))
	b.Clock = at.Add(time.Hour)
	b.Toss(a.MailFor(b)...)
	advance(b, b.Clock)
	if b.Expect(shop, rekeyed.Lookup("shop", 2)); b.Status().SetAside != 0 {
		t.Error("it is set aside")
	}
}
