package statustest

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// Site returns the report of a publisher that has one set, no records, and two
// mirrors that call it. The second fell silent before the latest release.
func Site() status.Report {
	served := func(age time.Duration, note string) []heartbeat.Served {
		made := ago(age)
		return []heartbeat.Served{{Set: "shop", Serial: uint64(made.UnixMilli()), Time: made, Note: note}}
	}
	latest := served(time.Minute, "winter sale")

	r := InStep(2)
	r.Areas = nil
	r.Mirrors = nil
	r.Changes = nil
	r.Sets = []status.Set{{Name: "shop", Shown: &status.Release{Serial: latest[0].Serial, Arrived: now}}}
	r.Links[1].State = status.Idle
	r.Nodes = star(&r)
	r.Nodes[0].Name = "origin"
	r.Nodes[0].Sets = latest
	r.Nodes[1].Sets = latest

	silent := &r.Nodes[2]
	silent.Sets = served(24*time.Hour, "new prices")
	makeOverdue(silent, time.Hour)
	unknown := problem.Problem{Code: problem.NodeUnknown, Node: silent.Address, Causes: []problem.Problem{silent.Problem}}
	r.ShowJudgement(heartbeat.Judgement{Verdict: heartbeat.Unknown, Nodes: r.Nodes, Problems: []problem.Problem{unknown}})
	return r
}
