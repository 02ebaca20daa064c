package node_test

import (
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestTimedRecordFollowsAsSoonAsTheLinkSaysThatItTakesSuch(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(nodetest.Demo().Certificate(1))
	a.Check(a.ReviewStanding())
	nodetest.Exchange(a, b)
	a.Check(a.Links[0].Reconciler.Open())
	b.Toss(a.MailFor(b)...)

	// While the answer is on its way, the cursor passes the record.
	offer := intake.Offer{Change: change.Change{Form: change.Record, Body: nodetest.Demo().Lookup("shop", 1)}}
	nodetest.Must(a.Timetable.Stage([]intake.Offer{offer}, a.Clock.Add(time.Hour), &intake.Publishing{Keys: []ed25519.PrivateKey{nodetest.PublisherKey()}}))
	if nodetest.Must(a.Links[0].Packer.Pack()); len(nodetest.Must(a.Links[0].Packer.Spooled())) > 0 {
		t.Fatal("it was packed for a link that might set it aside")
	}
	nodetest.Exchange(b, a)

	a.Check(a.Links[0].Reconciler.Tend())
	nodetest.Exchange(a, b)
	if waiting, _, _ := b.Timetable.Next(); waiting != 1 {
		t.Errorf("the link has %d timed records", waiting)
	}
}
