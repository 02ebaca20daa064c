package compat

import (
	"crypto"
	"flag"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

var keepTimedAs = flag.String("keep-timed", "", "also write this version's archive of timed records to that new file")

// The archives depend on these.
const (
	timedName = fnsl.Name("demo.lookup.shop.fnsl")
	timedLink = `areas = ["*", "DUE.*"]`
)

var timedAt = time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC)

// makeTimedArchive has a publisher's state with one record that waits and one
// that is cancelled, and in stick/ the mail for both.
func makeTimedArchive(t *testing.T) []byte {
	demo, keys := nodetest.Demo(), []crypto.Signer{nodetest.PublisherKey()}
	primary, b := nodetest.Pair(t, timedLink, timedLink)
	primary.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	primary.WriteFile("before.fnsl", demo.Lookup("shop", 1))
	primary.WriteFile("after.fnsl", demo.Lookup("shop", 2))
	for _, body := range [][]byte{demo.Lookup("shop", 2), demo.Lookup("cancelled", 1)} {
		offer := intake.Offer{Change: change.Change{Form: change.Record, Body: body}}
		must(primary.Timetable.Stage([]intake.Offer{offer}, timedAt, &intake.Publishing{Keys: keys}))
	}
	must(primary.Timetable.Cancel([]fnsl.Name{"demo.lookup.cancelled.fnsl"}, keys))
	keepMail(primary, b, "stick")
	return zipUp(primary)
}

func checkTimedArchive(t *testing.T, old archive) {
	primary, b := nodetest.Pair(t, timedLink, timedLink)
	old.giveState(primary)
	for n, link := range map[*nodetest.Node]string{primary: hubAddress, b: primaryAddress} {
		old.giveKeys(n)
		n.Restart(nodetest.Link(link, timedLink))
	}
	b.Toss(old.filesIn("stick")...)
	for _, n := range []*nodetest.Node{primary, b} {
		if count, first, at := n.Timetable.Next(); count != 1 || first != change.Name(timedName) || !at.Equal(timedAt) {
			t.Errorf("%d wait, and %q is due at %s", count, first, at)
		}
		// An unpacked store counts as a restored one, which publishes nothing until it is trusted.
		n.Check(n.Bootstrap.Skip())
		n.Check(n.Timetable.PublishDue())
		n.Expect(timedName, old.read("before.fnsl"))
		n.Clock = timedAt
		n.Check(n.Timetable.PublishDue())
		n.Expect(timedName, old.read("after.fnsl"))
		n.Expect("demo.lookup.cancelled.fnsl", nil)
	}
}

func TestTimedRecordsOfEveryVersionOpen(t *testing.T) {
	checkEvery(t, "testdata/timed", *keepTimedAs, makeTimedArchive(t), checkTimedArchive)
}
