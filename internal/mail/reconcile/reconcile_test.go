package reconcile_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
	"github.com/fnsrelay/fnsrelay/route"
)

const shop fnsl.Name = "demo.lookup.shop.fnsl"

var demo = nodetest.Demo()

// round has a open the round that its timer would, and carries all the mail.
func round(a, b *nodetest.Node) (trips, size int) {
	a.Links[0].Reconciler.Schedule(0)
	a.Check(a.Links[0].Reconciler.OpenDueRounds())
	return nodetest.Exchange(a, b)
}

func expectAgreement(t *testing.T, a, b *nodetest.Node) {
	t.Helper()
	a.Clock, b.Clock = a.Clock.Add(time.Second), b.Clock.Add(time.Second)
	round(a, b)
	for _, n := range []*nodetest.Node{a, b} {
		if link := n.Status().Links[0]; !link.LastAgreement.Equal(n.Clock) || link.Disagreement != "" {
			t.Fatalf("%s does not agree: %q", n.Config.Addresses[0], link.Disagreement)
		}
	}
}

// stock gives a node records that it takes to have come from the other, and
// that nothing ever verifies or sends.
func stock(n, from *nodetest.Node, count int) {
	uid := nodetest.Must(fnsl.ParseUID("#a101-20250101-0000000001-0000"))
	n.Check(n.Store.Update(func(tx *store.Tx) error {
		for i := range count {
			name := fmt.Sprintf("demo.lookup.site%06d.fnsl", i)
			uid = uid.Next(time.Time{})
			tx.Log.Put(store.Version{Form: change.Record, Name: change.Name(name), Key: change.KeyID(demo.Key.Public().ID()), Serial: change.Serial(uid), Digest: sha256.Sum256([]byte(name))},
				change.Change{Form: change.Record, Trail: route.Trail{From: from.Config.Addresses[0]}}, n.Clock)
		}
		return nil
	}))
}

func TestCostAmongAHundredThousand(t *testing.T) {
	count := testenv.Size(100_000, 5000)
	a, b := nodetest.Pair(t, "", "")
	player := fnsl.PlayerVersion{1}
	a.Publish(demo.Certificate(1), demo.Setup(1), demo.Topology(1), demo.Error(704, 1), demo.Status("device1", player, 1), demo.Update("device1", player, 1, []byte("x")))
	stock(a, b, count)
	stock(b, a, count)
	nodetest.Exchange(a, b)
	trips, size := round(a, b)
	if t.Logf("nothing differs: %d trips, %d bytes", trips, size); trips != 2 || size > 2000 {
		t.Error("want 2 trips and at most 2,000 bytes")
	}

	for i := range 5 {
		a.Publish(demo.Lookup(fmt.Sprint("new", i), 1))
		b.Publish(demo.Lookup(fmt.Sprintf("site%06d", 1000*i), 1e6))
	}
	a.MailFor(b) // and lost
	b.MailFor(a)
	trips, size = round(a, b)
	if t.Logf("ten differ: %d trips, %d bytes", trips, size); trips > 5 || size > 100_000 {
		t.Error("want at most 5 trips and 100,000 bytes")
	}
	expectAgreement(t, a, b)
	if applied := a.Status().Totals.Applied + b.Status().Totals.Applied; applied != 2*(6+10) {
		t.Errorf("%d applied", applied)
	}
}

func TestWipedNodeRefillsWhicheverSideAsks(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1), demo.Lookup("news", 1))
	a.Withdraw("demo.lookup.news.fnsl")
	nodetest.Exchange(a, b)
	for _, sides := range [][2]*nodetest.Node{{a, b}, {b, a}, {a, b}, {b, a}, {a, b}} {
		b.Wipe(nodetest.Link("1:100/1", ""))
		round(sides[0], sides[1])
		if totals := b.Status().Totals; totals.Applied != 3 || totals.Duplicate != 0 {
			t.Fatalf("refilled with %+v", totals)
		}
		expectAgreement(t, a, b)
	}
}

func TestRoundsThatCrossSendNothingTwice(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	a.MailFor(b)
	a.Publish(demo.Lookup("news", 1)) // on its way as the rounds begin
	a.Check(errors.Join(a.Links[0].Reconciler.Open(), b.Links[0].Reconciler.Open()))
	for range 6 {
		fromA, fromB := a.MailFor(b), b.MailFor(a)
		a.Toss(fromB...)
		b.Toss(fromA...)
	}
	if b.Expect(shop, demo.Lookup("shop", 1)); b.Status().Totals.Duplicate > 1 {
		t.Errorf("totals: %+v", b.Status().Totals)
	}
	expectAgreement(t, a, b)
}

func TestOneWayAreaChecksOnlyTheReceiver(t *testing.T) {
	a, b := nodetest.Pair(t, "accept_areas = []", "send_areas = []")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1), demo.Lookup("news", 1), demo.Lookup("blog", 1))
	b.Publish(demo.Certificate(1), demo.Lookup("news", 2), demo.Lookup("blog", 1), demo.Lookup("local", 1))
	b.Withdraw("demo.lookup.blog.fnsl")
	a.MailFor(b)
	b.MailFor(a)
	round(a, b)
	b.Expect(shop, demo.Lookup("shop", 1))
	expectAgreement(t, a, b)
	expectAgreement(t, b, a)
	a.Expect("demo.lookup.local.fnsl", nil)
	a.Expect("demo.lookup.blog.fnsl", demo.Lookup("blog", 1))
}

func TestNodesThatCannotAgreeSaySoAndStopResending(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	otherRoot := nodetest.Must(sample.NewNetwork("demo")).Root
	b.WriteFile("root.pub.pem", otherRoot.Public().PEM())
	b.Restart(nodetest.Link("1:100/1", ""))
	a.Publish(demo.Certificate(1))
	nodetest.Exchange(a, b)
	for range 10 {
		round(a, b)
	}
	if refused := b.Status().Totals.Refused; refused != 1+3 {
		t.Errorf("sent %d times", refused)
	}
	for _, n := range []*nodetest.Node{a, b} {
		if report := n.Status(); report.InStep || !strings.Contains(report.Links[0].Disagreement, "has not taken") {
			t.Errorf("problems: %q", report.Problems)
		}
	}
	b.WriteFile("root.pub.pem", demo.Root.Public().PEM())
	b.Wipe(nodetest.Link("1:100/1", ""))
	round(b, a)
	expectAgreement(t, a, b)
}

func TestConflictOfARoundThatCrossesANewKeyPassesByItself(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	a.Check(errors.Join(a.Bootstrap.Skip(), b.Bootstrap.Skip()))
	nodetest.Exchange(a, b)
	expectAgreement(t, a, b)
	renewed := sample.Network{Name: demo.Name, Root: demo.Root, Key: demo.Root}
	a.Publish(renewed.Certificate(2), renewed.Lookup("shop", 1))
	if round(b, a); !strings.Contains(b.Status().Links[0].Disagreement, "different keys") {
		t.Fatal("the round has not crossed the certificate")
	}
	for _, n := range []*nodetest.Node{a, b} {
		n.Clock = n.Clock.Add(2 * time.Second)
		n.Check(n.Links[0].Reconciler.OpenDueRounds())
	}
	nodetest.Exchange(a, b)
	for _, n := range []*nodetest.Node{a, b} {
		if link := n.Status().Links[0]; !link.LastAgreement.Equal(n.Clock) || link.Disagreement != "" {
			t.Errorf("%s does not agree: %q", n.Config.Addresses[0], link.Disagreement)
		}
	}
}

func TestLinkIsResentOnlySoMuchAnHour(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1))
	stock(a, b, 500)
	a.MailFor(b)
	demand := fmt.Appendf(nil, `{"verdict":{"request":"again"},"areas":[{"area":"FNS.DEMO.LOOKUP","step":"items","accepts":true,"buckets":"AQ=="}],`+
		`"echo":{"packed":1000,"repairs":`)
	asked := 0
	for ; !strings.Contains(a.Status().Links[0].Disagreement, "limit"); asked++ {
		a.Check(a.Links[0].Reconciler.Handle(netmail.Message{From: a.Links[0].Address, Body: fmt.Appendf(demand, "%d}}", asked)}))
		if a.MailFor(b); asked > 20 {
			t.Fatal("no limit")
		}
	}
	if asked != (10*501+1000)/500+1 {
		t.Errorf("stopped at the request number %d", asked)
	}
}

func FuzzDigest(f *testing.F) {
	n := nodetest.New(f, "1:100/1", nodetest.Link("1:100/2", ""))
	peer := nodetest.New(f, "1:100/2", "")
	n.Publish(demo.Certificate(1))
	stock(n, peer, 100)
	for _, section := range []string{
		`"step":"digest","count":3,"sum":"7"`, `"step":"buckets","bits":1,"data":"AAAAAAAAAAA="`,
		`"step":"items","bits":3,"buckets":"/w==","data":"` + strings.Repeat("AQEB", 12) + `AQ=="`, `"step":"wants","data":"AAAAAAAAAAA="`,
	} {
		f.Add([]byte(`{"opening":true,"echo":{"packed":200},"areas":[{"area":"FNS.DEMO.LOOKUP","sends":true,"accepts":true,` + section + `}]}`))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if err := n.Links[0].Reconciler.Handle(netmail.Message{From: n.Links[0].Address, Body: body}); err != nil && !errors.Is(err, netmail.ErrMalformed) {
			t.Fatal(err)
		}
		for more := true; more; { // so that the next input does not find the link busy
			more = nodetest.Must(n.Links[0].Packer.PackPastWindow())
		}
		if err := n.Outbound.Done(n.Links[0].Address, nodetest.Must(n.Links[0].Packer.Spooled())...); err != nil {
			t.Fatal(err)
		}
	})
}
