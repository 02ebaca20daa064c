package compat

import (
	"flag"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

var keepReportsAs = flag.String("keep-reports", "", "also write this version's archive of reports to that new file")

// The archives depend on these.
const oneWay = "reconcile = false"

var reportedAt = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// makeReportArchive has the state of a node that has had a publisher's report,
// and in stick/ the mail that brought it.
func makeReportArchive(t *testing.T) []byte {
	primary, b := nodetest.Pair(t, oneWay, oneWay)
	primary.Clock, b.Clock = reportedAt, reportedAt
	primary.Publish(nodetest.Demo().Certificate(1), nodetest.Demo().Lookup("shop", 1))
	primary.Check(primary.Bootstrap.Review())
	primary.Check(primary.Mirrors[0].CatchUp(t.Context()))
	primary.Check(primary.PiggybackReports(primary.Links[0]))
	for _, file := range primary.MailFor(b) {
		b.Toss(file)
		b.WriteFile("stick/"+file.Name, file.Content)
	}
	return zipUp(b)
}

func checkReportArchive(t *testing.T, old archive) {
	for _, kept := range []string{"in the store", "in the mail"} {
		_, b := nodetest.Pair(t, oneWay, oneWay)
		if old.giveKeys(b); kept == "in the store" {
			old.giveState(b)
		}
		b.Clock = reportedAt.Add(time.Minute)
		if b.Restart(nodetest.Link(primaryAddress, oneWay)); kept == "in the mail" {
			b.Toss(old.filesIn("stick")...)
		} else {
			b.Check(b.Bootstrap.Skip()) // a copy counts as restored
		}
		b.Check(b.RunOnce(t.Context()))
		nodes := b.Status().Nodes
		if len(nodes) != 2 || !nodes[1].Publisher || nodes[0].Verdict != heartbeat.InStep || nodes[1].Verdict != heartbeat.InStep {
			t.Errorf("with the report %s, the nodes are %+v", kept, nodes)
		}
	}
}

func TestReportsOfEveryVersionCount(t *testing.T) {
	checkEvery(t, "testdata/reports", *keepReportsAs, makeReportArchive(t), checkReportArchive)
}
