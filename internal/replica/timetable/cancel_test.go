package timetable_test

import (
	"crypto"
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func cancel(n *nodetest.Node) intake.Result {
	return nodetest.Must(n.Timetable.Cancel([]fnsl.Name{shop}, keys))[0]
}

// stagedPair is a pair of nodes that both hold version 2 of the shop, due in an hour.
func stagedPair(t *testing.T) (a, b *nodetest.Node, at time.Time) {
	a, b, at = pair(t)
	stage(a, at, demo.Lookup("shop", 2))
	nodetest.Exchange(a, b)
	return a, b, at
}

func restore(n *nodetest.Node) {
	n.Check(os.RemoveAll(n.Path("state")))
	n.Check(os.Rename(n.Path("backup"), n.Path("state")))
	n.Restart(nodetest.Link("1:100/1", ""))
}

func catchUp(n, with *nodetest.Node) {
	for range 3 {
		n.Check(n.Links[0].Reconciler.Open())
		nodetest.Exchange(n, with)
		n.Check(with.Bootstrap.Review())
		n.Check(n.Bootstrap.Review())
	}
}

func TestRestoredNodePublishesOnlyOnceItHasCaughtUp(t *testing.T) {
	for name, isCancelled := range map[string]bool{"cancelled": true, "not cancelled": false} {
		t.Run(name, func(t *testing.T) {
			a, b, at := stagedPair(t)
			b.Check(os.CopyFS(b.Path("backup"), os.DirFS(b.Path("state"))))
			want := demo.Lookup("shop", 2)
			if isCancelled {
				cancel(a)
				nodetest.Exchange(a, b)
				want = demo.Lookup("shop", 1)
			}
			restore(b)
			advance(b, at.Add(time.Hour))
			a.Toss(b.MailFor(a)...)
			a.Expect(shop, demo.Lookup("shop", 1))
			expectWarning(t, b, "held back until the store has caught up")

			catchUp(b, a)
			advance(b, b.Clock)
			b.Expect(shop, want)
		})
	}
}

func TestMailInTheInboundIsTossedFirst(t *testing.T) {
	a, b, at := stagedPair(t)
	cancel(a)
	for _, file := range a.MailFor(b) {
		b.Check(os.MkdirAll(b.Links[0].Inbound, 0o755))
		b.Check(os.WriteFile(filepath.Join(b.Links[0].Inbound, file.Name), file.Content, 0o644))
	}
	advance(b, at)
	nodetest.Must(b.Inbounds.Toss(t.Context()))
	advance(b, at)
	b.Expect(shop, demo.Lookup("shop", 1))
}

func TestFileThatIsStuckInTheInboundDelaysNothing(t *testing.T) {
	a, b, at := stagedPair(t)
	a.Publish(demo.Lookup("news", 1))
	file := a.MailFor(b)[0]
	b.Check(os.MkdirAll(b.Config.Spool.Inbound, 0o755))
	b.Check(os.WriteFile(filepath.Join(b.Config.Spool.Inbound, file.Name), file.Content[:len(file.Content)/2], 0o644))
	_, _ = b.Inbounds.Toss(t.Context())
	advance(b, at)
	b.Expect(shop, demo.Lookup("shop", 2))
}

func TestDaemonThatWasDownWaitsForItsLinksButNotForEver(t *testing.T) {
	a, _, at := pair(t)
	stage(a, at, demo.Lookup("shop", 2))
	a.Clock = at.Add(time.Hour)
	a.Restart(nodetest.Link("1:100/2", "host = \"127.0.0.1:1\"\npassword = \"secret\""))
	a.Check(a.BecomeDaemon(a.Clock))
	advance(a, a.Clock.Add(30*time.Second))
	a.Expect(shop, demo.Lookup("shop", 1))
	advance(a, a.Clock.Add(31*time.Second))
	a.Expect(shop, demo.Lookup("shop", 2))
}

func TestDaemonThatWasSuspendedReadsItsMailFirst(t *testing.T) {
	for name, overslept := range map[string]time.Duration{"suspended": time.Hour, "on time": 0} {
		t.Run(name, func(t *testing.T) {
			a, _, at := pair(t)
			a.Restart(nodetest.Link("1:100/2", "host = \"127.0.0.1:1\"\npassword = \"secret\""))
			a.Check(a.BecomeDaemon(a.Clock))
			stage(a, at, demo.Lookup("shop", 2))
			a.Clock = at.Add(overslept)
			a.Timetable.NoteWaking(at)
			advance(a, a.Clock)
			if overslept > 0 {
				a.Expect(shop, demo.Lookup("shop", 1))
				expectWarning(t, a, "while the daemon was suspended")
				advance(a, a.Clock.Add(10*time.Second))
			}
			a.Expect(shop, demo.Lookup("shop", 2))
		})
	}
}

func TestCommandLeavesTheRecordToADaemonThatHasStopped(t *testing.T) {
	a, _, at := pair(t)
	link := nodetest.Link("1:100/2", "host = \"127.0.0.1:1\"\npassword = \"secret\"")
	a.Restart(link)
	a.Check(a.BecomeDaemon(a.Clock))
	stage(a, at, demo.Lookup("shop", 2))
	a.Restart(link)
	advance(a, at)
	a.Expect(shop, demo.Lookup("shop", 1))
}

func TestCancellationThatComesTooLateIsRefused(t *testing.T) {
	a, b, at := stagedPair(t)
	advance(b, at)
	result := cancel(a)
	if result.Outcome != intake.Applied || cancel(a).Outcome != intake.Duplicate {
		t.Fatalf("it is %s, or cannot be repeated", result.Outcome)
	}
	target := receipt.TargetOf(&result.Version)
	target.Cancels = nodetest.Must(store.Read(a.Store, func(tx *store.Tx) []byte {
		return timetable.CancelledDigest(tx, target.Name)
	}))
	isLateOn := func(n *nodetest.Node) bool {
		return nodetest.Must(store.Read(n.Store, func(tx *store.Tx) bool {
			return timetable.CameTooLate(tx, target.Name, target.Cancels)
		}))
	}
	if isLateOn(a) || !isLateOn(b) {
		t.Errorf("too late on the publisher: %t, on the mirror: %t", isLateOn(a), isLateOn(b))
	}
	nodetest.Exchange(a, b)
	if again := cancel(a); again.Reason != timetable.TooLate {
		t.Errorf("once the record has come back, it is %s: %s", again.Outcome, again.Reason)
	}
}

func TestCancellingAfterTheTimeIsTooLate(t *testing.T) {
	a, _, at := stagedPair(t)
	advance(a, at)
	if result := cancel(a); result.Reason != timetable.TooLate {
		t.Errorf("it is %s: %s", result.Outcome, result.Reason)
	}
}

func threats(n *nodetest.Node) timetable.Threats {
	return nodetest.Must(store.Read(n.Store, n.Timetable.Threats))
}

func TestLaterSignatureIsAThreatOnEveryNode(t *testing.T) {
	a, b, _ := stagedPair(t)
	if got := threats(b); len(got.Outranked)+len(got.Renewable) > 0 {
		t.Fatalf("beforehand: %+v", got)
	}
	a.Publish(demo.Lookup("shop", 3))
	nodetest.Exchange(a, b)
	a.Restart(nodetest.Link("1:100/2", ""))
	for _, n := range []*nodetest.Node{a, b} {
		if got := threats(n); !slices.Equal(got.Outranked, []change.Name{change.Name(shop)}) {
			t.Errorf("got %+v", got)
		}
		expectWarning(t, n, "will not be served, since a later signature is published: "+string(shop))
	}
}

func expectWarning(t *testing.T, n *nodetest.Node, text string) {
	t.Helper()
	if warnings := fmt.Sprint(n.Status().Warnings); !strings.Contains(warnings, text) {
		t.Errorf("the warnings are %s, want %q", warnings, text)
	}
}

func TestRenewalThatFallsDueFirstIsAThreat(t *testing.T) {
	a, _, _ := pair(t)
	lastDay := nodetest.Must(fnsl.Parse(demo.Lookup("shop", 1))).Expires
	stage(a, lastDay.AddDate(0, 0, -10), demo.Lookup("shop", 2))
	if got := threats(a); len(got.Renewable) != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestTimedChangeOfKeyIsNotOutrankedByTheFormerKey(t *testing.T) {
	a, _, at := pair(t)
	a.Publish(demo.Lookup("shop", 3))
	rekeyed := nodetest.Rekeyed()
	stage(a, at, rekeyed.Certificate(2), rekeyed.Lookup("shop", 1))
	if got := threats(a); len(got.Outranked) > 0 {
		t.Errorf("got %+v", got)
	}
}

// replacePublisherKey restarts a node that lists only a new publisher key.
func replacePublisherKey(n *nodetest.Node, public []byte, link string) {
	n.WriteFile("publisher.pub.pem", public)
	n.Restart(nodetest.Link(link, `areas = ["*", "DUE.*"]`))
}

func orphanCount(n *nodetest.Node) int {
	return len(nodetest.Must(store.Read(n.Store, timetable.Orphans)))
}

func addedNode(t *testing.T, public []byte, feed *nodetest.Node) *nodetest.Node {
	added := nodetest.New(t, "1:100/3", "")
	replacePublisherKey(added, public, "1:100/1")
	added.Clock = feed.Clock
	catchUp(added, feed)
	return added
}

func TestSpentRecordUnderARemovedKeyKeepsNoNodeFromCatchingUp(t *testing.T) {
	a, _, at := stagedPair(t)
	advance(a, at)
	_, public := newPublisherKey()
	replacePublisherKey(a, public, "1:100/3")
	added := addedNode(t, public, a)
	added.Expect(shop, demo.Lookup("shop", 2))
	if added.Store.IsBootstrapping() || added.Status().SetAside > 0 {
		t.Errorf("the added node says %v", added.Status().Problems)
	}
}

func TestResignCoversTimedRecordsAndCancellations(t *testing.T) {
	a, _, at := pair(t)
	stage(a, at, demo.Lookup("shop", 2), demo.Lookup("news", 1))
	cancel(a)
	private, public := newPublisherKey()
	replacePublisherKey(a, public, "1:100/3")
	if got := orphanCount(a); got != 2 {
		t.Fatalf("%d need signing again, want 2", got)
	}
	expectWarning(t, a, "withdraw --resign")
	nodetest.Must(a.Timetable.Resign([]crypto.Signer{private}))
	if got := orphanCount(a); got != 0 {
		t.Fatalf("%d are left", got)
	}
	added := addedNode(t, public, a)
	if added.Store.IsBootstrapping() {
		t.Error("the added node has not caught up")
	}
	advance(added, at)
	added.Expect(shop, demo.Lookup("shop", 1))
	added.Expect("demo.lookup.news.fnsl", demo.Lookup("news", 1))
}

func TestRestoredNodeDoesNotSignAgainWhatMayBeCancelled(t *testing.T) {
	_, b, _ := stagedPair(t)
	b.Check(os.CopyFS(b.Path("backup"), os.DirFS(b.Path("state"))))
	private, _ := newPublisherKey()
	restore(b)
	if results := nodetest.Must(b.Timetable.Resign([]crypto.Signer{private})); !strings.Contains(results[0].Reason, "restored") {
		t.Errorf("it is %s: %s", results[0].Outcome, results[0].Reason)
	}
}

func TestRestoredNodeForgetsWhatARemovedKeyTimed(t *testing.T) {
	_, b, _ := stagedPair(t)
	b.Check(os.CopyFS(b.Path("backup"), os.DirFS(b.Path("state"))))
	_, public := newPublisherKey()
	b.WriteFile("publisher.pub.pem", public)
	restore(b)
	if b.Timetable.Waits(shop) || orphanCount(b) > 0 {
		t.Error("it is still there")
	}
}

func TestRemovedKeyHoldsNoRecordBack(t *testing.T) {
	_, b, _ := stagedPair(t)
	_, public := newPublisherKey()
	replacePublisherKey(b, public, "1:100/1")
	b.Offer(nil, change.Record, demo.Lookup("shop", 2))
	b.Expect(shop, demo.Lookup("shop", 2))
}

func newPublisherKey() (ed25519.PrivateKey, []byte) {
	private, public, err := publisher.GenerateKey()
	return nodetest.Must(publisher.ParsePrivateKey(nodetest.Must(private, err))), public
}
