package intake_test

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestAtTheLimitWaitingRecordsAreLeftWithTheSender(t *testing.T) {
	intake.LimitUnverified(t, 2)
	n := nodetest.New(t, "1:100/1", "")
	results := n.Offer(nil, change.Record, demo.Lookup("aa", 1), demo.Lookup("bb", 1), demo.Lookup("cc", 1))
	expect(t, results[1:], intake.Waiting, "")
	expect(t, results[2:], intake.Deferred, "too many")
	n.Publish(demo.Certificate(1))
	n.Expect("demo.lookup.aa.fnsl", demo.Lookup("aa", 1))
}

func TestAtTheLimitQuarantinedRecordsExpireAndAreCounted(t *testing.T) {
	intake.LimitUnverified(t, 2)
	n := certified(t)
	n.Offer(nil, change.Record, rekeyed.Lookup("aa", 1), rekeyed.Lookup("bb", 1), rekeyed.Lookup("cc", 1))
	if report := n.Status(); report.SetAside != 2 || report.Totals.Dropped != 1 {
		t.Errorf("%d set aside, %d dropped", report.SetAside, report.Totals.Dropped)
	}
}
