package node_test

import (
	"crypto"
	"crypto/x509"
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestTimedRecordFollowsAsSoonAsTheLinkSaysThatItTakesSuch(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(nodetest.Demo().Certificate(1))
	a.Check(a.Bootstrap.Review())
	nodetest.Exchange(a, b)
	a.Check(a.Links[0].Reconciler.Open())
	b.Toss(a.MailFor(b)...)

	// While the answer is on its way, the cursor passes the record.
	offer := intake.Offer{Change: change.Change{Form: change.Record, Body: nodetest.Demo().Lookup("shop", 1)}}
	nodetest.Must(a.Timetable.Stage([]intake.Offer{offer}, a.Clock.Add(time.Hour), &intake.Publishing{Keys: []crypto.Signer{nodetest.PublisherKey()}}))
	if nodetest.Must(a.Links[0].Packer.Pack()); len(nodetest.Must(a.Links[0].Packer.Spooled())) > 0 {
		t.Fatal("it was packed for a link that might set it aside")
	}
	nodetest.Exchange(b, a)

	a.Check(a.Links[0].Reconciler.OpenDueRounds())
	nodetest.Exchange(a, b)
	if waiting, _, _ := b.Timetable.Next(); waiting != 1 {
		t.Errorf("the link has %d timed records", waiting)
	}
}

func TestSetFollowsAsSoonAsTheLinkSaysThatItTakesIt(t *testing.T) {
	public, key := settest.Key(1)
	a, b := nodetest.Pair(t, "", "")
	for _, pair := range [][2]*nodetest.Node{{a, b}, {b, a}} {
		pair[0].WriteFile("shop.pub.pem", keyfile.EncodePublic(nodetest.Must(x509.MarshalPKIXPublicKey(public))))
		pair[0].Restart("[[set]]\nname = \"shop\"\nkeys = [\"shop.pub.pem\"]\nmirror = \"shop\"\n" + nodetest.Link(pair[1].Config.Addresses[0].String(), ""))
	}
	a.Check(a.Bootstrap.Review())
	a.Check(a.Links[0].Reconciler.Open())
	b.Toss(a.MailFor(b)...)

	// While the answer is on its way, the cursor passes the release.
	draft := nodetest.Must(releasetest.New(a.Node, a.Clock))
	a.Check(draft.Fill(settest.Files{"index": "first"}, t.TempDir()))
	nodetest.Must(draft.Issue(key))
	a.Check(a.Releases.Settle(t.Context()))
	if nodetest.Must(a.Links[0].Packer.Pack()); len(nodetest.Must(a.Links[0].Packer.Spooled())) > 0 {
		t.Fatal("it was packed for a link that might set it aside")
	}

	// The parcels that the link is owed carry the release, so no further round is needed.
	nodetest.Exchange(b, a)
	b.Check(b.Releases.Settle(t.Context()))
	if got, err := os.ReadFile(b.Path("shop/index")); string(got) != "first" {
		t.Errorf("the link shows %q: %v", got, err)
	}
}
