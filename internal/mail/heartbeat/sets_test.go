package heartbeat_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

var setPublic, setKey = settest.Key(1)

// pairWithSet returns two nodes that show one release, and never compare digests.
func pairWithSet(t *testing.T) (w *network, primary, b *nodetest.Node) {
	const oneWay = "reconcile = false\nareas = [\"SET.SHOP\"]\n"
	primary, b = nodetest.Pair(t, "", "")
	w, b.Clock = &network{t: t, nodes: []*nodetest.Node{primary, b}}, primary.Clock
	for i, n := range w.nodes {
		n.WriteFile("shop.pub.pem", keyfile.EncodePublic(nodetest.Must(x509.MarshalPKIXPublicKey(setPublic))))
		start(n, "[[set]]\nname = \"shop\"\nkeys = [\"shop.pub.pem\"]\nmirror = \"shop\"\n"+nodetest.Link(address(1-i), oneWay))
	}
	w.release("first", 0)
	w.carry()
	w.expect(1, 1, heartbeat.InStep, "")
	return w, primary, b
}

func (w *network) release(content string, start int64) *release.Signed {
	primary := w.nodes[0]
	draft := nodetest.Must(releasetest.New(primary.Node, primary.Clock))
	primary.Check(draft.Fill(settest.Files{"index": content}, w.t.TempDir()))
	draft.Start = start
	defer func() { primary.Check(errors.Join(primary.Releases.Settle(w.t.Context()), primary.Bootstrap.Review())) }()
	return nodetest.Must(draft.Issue(setKey))
}

func (w *network) wait(d time.Duration) {
	for _, n := range w.nodes {
		n.Clock = n.Clock.Add(d)
	}
}

// carry takes a stick from the first node to the second, once all is quiet.
func (w *network) carry() {
	primary, b := w.nodes[0], w.nodes[1]
	b.Toss(primary.MailFor(b)...)
	w.wait(2 * heartbeat.Grace)
	primary.Check(primary.PiggybackReports(primary.Links[0]))
	b.Toss(primary.MailFor(b)...)
	b.Check(b.Releases.Settle(w.t.Context()))
}

func TestReleaseThatIsLostAheadOfATimedOneIsADifference(t *testing.T) {
	t.Parallel()
	w, primary, b := pairWithSet(t)
	second := w.release("second", 0)
	lost := primary.MailFor(b)
	w.release("timed", primary.Clock.Add(time.Hour).Unix())
	w.carry()
	w.expect(1, 1, heartbeat.Behind, fmt.Sprint("lacks release ", second.Serial))
	b.Toss(lost...)
	w.carry()
	w.expect(1, 1, heartbeat.InStep, "")
}

func TestReleasesThatKeepComingDoNotExcuseANodeThatGetsNoFiles(t *testing.T) {
	t.Parallel()
	w, _, b := pairWithSet(t)
	for i := range 5 {
		w.wait(time.Second)
		b.Offer(nil, change.Release, w.release(fmt.Sprint(i), 0).Text)
		if b.Check(b.Releases.Settle(t.Context())); i == 0 {
			w.expect(1, 1, heartbeat.InStep, "")
		}
	}
	w.expect(1, 1, heartbeat.Behind, "has 0% of release")
	w.carry()
	w.expect(1, 1, heartbeat.InStep, "")
}
