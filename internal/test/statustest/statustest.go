// Package statustest makes reports for the tests of whatever shows them.
package statustest

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

var now = time.Date(2026, time.December, 18, 12, 0, 0, 0, time.UTC)

func ago(d time.Duration) time.Time { return now.Add(-d) }

// InStep returns the report of a healthy node whose links lie in three zones.
func InStep(links int) status.Report {
	r := status.Report{
		Addresses: []pkt.Address{{Zone: 1, Net: 100, Node: 1}},
		Version:   "1.0.0",
		Time:      now,
		Running:   true,
		Started:   ago(76 * time.Hour),
		InStep:    true,
		Verdict:   heartbeat.InStep,
		Mirrors:   []status.Mirror{{Path: "/srv/fns", LastCheck: ago(95 * time.Minute)}},
		Areas: []status.Area{
			{Network: "demo", Kind: fnsl.Certificate, Records: 1},
			{Network: "demo", Kind: fnsl.Topology, Records: 1},
			{Network: "demo", Kind: fnsl.Lookup, Records: 10000, Withdrawn: 3},
		},
		Totals: status.Totals{Applied: 10240, Duplicate: 12, Older: 1},
		Changes: []status.Event{
			{Time: ago(42 * time.Second), Name: "demo.lookup.shop.fnsl", From: "1:100/2", Detail: "#a101-20261218-0000000007-0000"},
			{Time: ago(time.Hour), Name: "demo.lookup.news.fnsl", From: "by hand", Detail: "withdrawn"},
		},
	}
	for i := range links {
		r.Links = append(r.Links, status.Link{
			Address:       pkt.Address{Zone: []uint16{1, 1, 2, 1, 3}[i%5], Net: 100, Node: uint16(2 + i)},
			State:         status.Connected,
			TLS:           i%5 == 2,
			LastSession:   ago(time.Hour),
			LastAgreement: ago(200 * time.Second),
			BytesSent:     3_000_000,
			BytesReceived: 4096,
		})
	}
	r.Nodes = star(&r)
	return r
}

// Troubled returns the report of a node with something wrong in every part.
// It needs at least five links.
func Troubled(links int) status.Report {
	r := InStep(links)
	r.InStep = false
	r.Verdict = heartbeat.Behind
	r.Unhealthy = "mirror /mnt/b is stalled: no space left on device"
	r.Problems = []string{"link 1:100/3 is down with 1200 changes unsent", "mirror /mnt/b is stalled: no space left on device"}
	r.Warnings = []string{"4 records expire within 30 days"}

	down := &r.Links[1]
	down.State = status.Down
	down.Backlog = 1200
	down.SpooledFiles = 2
	down.SpooledBytes = 1_300_000
	down.OldestUnsent = ago(5 * time.Hour)
	down.LastAgreement = ago(310 * time.Minute)
	down.LastError = "connection refused"
	down.LastErrorAt = ago(20 * time.Second)
	r.Links[2].Disagreement = "FNS.DEMO.LOOKUP differs"
	r.Links[3].State = status.Idle
	r.Links[3].LastAgreement = time.Time{}
	r.Links[4].Backlog = 17
	r.Links[4].Netmail = 1
	r.Links[4].OldestUnsent = ago(2 * time.Second)

	r.Nodes = star(&r)
	makeOverdue(&r.Nodes[2], 5*time.Hour)
	makeBehind(&r.Nodes[3], 95, "FNS.DEMO.LOOKUP differs")

	r.Mirrors = append(r.Mirrors, status.Mirror{
		Path: "/mnt/b", Lag: 31, OldestUnwritten: ago(12 * time.Minute), Stalled: "no space left on device",
		HeldBack: []fnsl.Name{"demo.status.device1-os4.fnsl"}, Unknown: 2, Ahead: 1,
	})
	r.Sources = []status.Source{{Path: "/srv/publish", Refused: 1, Deleted: 2, DeletedNames: []string{"demo.lookup.old.fnsl"}}}
	r.Areas = append(r.Areas, status.Area{Network: "intranet", Kind: fnsl.Lookup, Records: 52, FormerKey: 8})
	r.Waiting = 5
	r.SetAside = 1
	r.ExpiringSoon = 4
	r.Totals.Refused = 1
	r.Refusals = []status.Event{{
		Time:   ago(9 * time.Minute),
		Name:   "demo.lookup.bank.fnsl",
		From:   "2:100/4",
		Detail: "the signature does not match",
	}}
	return r
}

// Tainted returns a troubled report with text in every place that can hold
// text from outside.
func Tainted(text string) status.Report {
	r := Troubled(5)
	r.Problems[0] = text
	r.Warnings[0] = text
	r.Links[1].LastError = text
	r.Links[2].Disagreement = text
	r.Mirrors[0].Path = text
	r.Mirrors[1].Stalled = text
	r.Sources[0] = status.Source{Path: text, Error: text, Deleted: 1, DeletedNames: []string{text}}
	r.Changes[0] = status.Event{Time: now, Name: text, From: text, Detail: text}
	r.Refusals[0] = r.Changes[0]
	r.Name = text
	r.Nodes[0].Name = text
	r.Links[0].Name = text
	r.Sets = []status.Set{{
		Name:    "shop",
		Mirror:  text,
		Stalled: text,
		Shown:   &status.Release{Serial: 7, Note: text, Arrived: now},
		Next:    &status.Release{Serial: 8},
	}}
	r.Mirrors[1].BlockedNames = []string{text}
	r.Sources[0].OutdatedNames = []string{text}
	r.Sources[0].WithdrawnNames = []string{text}
	r.Sources[0].PassedOver = []string{text}
	taint(&r.Nodes[3], text)
	return r
}

// CutOff returns the report of a node whose links are all down.
func CutOff(links int) status.Report {
	r := InStep(links)
	r.InStep = false
	r.Verdict = heartbeat.Behind
	for i := range r.Links {
		l := &r.Links[i]
		l.State = status.Down
		l.LastError = "network is unreachable"
		l.LastErrorAt = ago(time.Minute)
		r.Problems = append(r.Problems, fmt.Sprintf("link %s is down", l.Address))
	}
	return r
}
