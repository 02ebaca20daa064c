package mirror_test

import (
	"context"
	"os"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

const statusName, updateName fnsl.Name = "demo.status.linux.fnsl", "demo.update.linux.fnsl"

func statusOf(player int) []byte {
	return demo.Status("linux", fnsl.PlayerVersion{uint16(player)}, player)
}

func updateOf(player int) []byte {
	return demo.Update("linux", fnsl.PlayerVersion{uint16(player)}, player, []byte("player"))
}

func servingPlayerOne(t *testing.T) *nodetest.Node {
	n := nodetest.New(t, "1:100/1", "")
	n.Publish(statusOf(1), updateOf(1))
	n.Check(n.RunOnce(context.Background()))
	return n
}

func TestLostCertificateIsPutBackAheadOfANewRecord(t *testing.T) {
	n := filled(t, "")
	n.Check(os.Remove(n.Path("www/demo.certificate.fnc")))
	n.Publish(demo.Lookup("shop", 3))
	n.Expect("demo.certificate.fnc", demo.Certificate(1))
}

func TestRepairWritesNoStatusAheadOfItsUpdate(t *testing.T) {
	n := servingPlayerOne(t)
	n.Check(os.Remove(n.Path("www/" + string(statusName))))
	n.Check(os.Remove(n.Path("www/" + string(updateName))))
	check := n.Mirrors[0].NewCheck(mirror.CheckOptions{Repair: true})
	defer check.Close()
	nodetest.Must(check.Step(1)) // by name, that is the status record alone
	n.Expect(statusName, statusOf(1))
	n.Expect(updateName, updateOf(1))
}

func TestStatusWaitsForAnUpdateFileThatTheStoreLacks(t *testing.T) {
	n := servingPlayerOne(t)
	n.Wipe("")
	n.Publish(statusOf(2))
	if n.Expect(statusName, statusOf(1)); len(n.Status().Mirrors[0].HeldBack) != 1 {
		t.Error("status does not show what is held back")
	}
	n.Publish(updateOf(2))
	if n.Expect(statusName, statusOf(2)); len(n.Status().Mirrors[0].HeldBack) != 0 {
		t.Error("status still shows it as held back")
	}
}

func TestHeldBackStatusShieldsNoFalseFile(t *testing.T) {
	n := servingPlayerOne(t)
	n.Publish(statusOf(2))
	n.Expect(statusName, statusOf(1))
	n.WriteFile("www/"+string(statusName), []byte("defaced"))
	n.Check(n.Mirrors[0].Scrub())
	n.Expect(statusName, nil)
}

func TestHeldBackStatusShieldsNoWithdrawnFile(t *testing.T) {
	n := servingPlayerOne(t)
	withdrawal := publisher.Statement{Name: statusName, UID: nodetest.Must(fnsl.Parse(statusOf(1))).UID, Counter: 1, Withdraw: true}
	n.Offer(nil, change.Statement, withdrawal.Sign(nodetest.PublisherKey()))
	n.Publish(statusOf(2))
	n.Expect(statusName, nil)
}
