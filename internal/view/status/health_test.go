package status

import (
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestHealthWaitsForEveryMirror(t *testing.T) {
	caughtUp := time.Date(2026, time.December, 18, 12, 0, 0, 0, time.UTC)
	before := caughtUp.Add(-time.Minute)
	after := caughtUp.Add(time.Minute)
	withSet := func(s Set) Report { return Report{Sets: []Set{s}} }
	for name, c := range map[string]struct {
		report Report
		want   problem.Code
	}{
		"a mirror is being filled": {Report{Mirrors: []Mirror{{Lag: 5, OldestUnwritten: before}}}, problem.MirrorUnfilled},
		"a filled mirror lags":     {Report{Mirrors: []Mirror{{Lag: 5, OldestUnwritten: after}}}, ""},
		"a link is down":           {Report{Links: []Link{{State: Down}}}, ""},

		"a set shows nothing":      {withSet(Set{Name: "shop", Mirror: "/www"}), problem.SetNotShown},
		"a set has no mirror":      {withSet(Set{Name: "shop"}), ""},
		"a set is stalled":         {withSet(Set{Name: "shop", Stalled: "no room"}), problem.SetStalled},
		"the next release comes":   {withSet(Set{Name: "shop", Mirror: "/www", Shown: &Release{}, Next: &Release{}}), ""},
		"a pattern gets a new set": {withSet(Set{Name: "docs-1", Mirror: "/www", Next: &Release{Arrived: after}}), ""},
	} {
		local := Diagnose(&c.report, Facts{CaughtUp: caughtUp, PatternSets: []release.Name{"docs-1"}})
		own := &heartbeat.Report{Addresses: []pkt.Address{{Zone: 1, Net: 100, Node: 1}}}
		if got := heartbeat.Judge(heartbeat.Evidence{Own: own, Local: local}).Unhealthy; got.Code != c.want {
			t.Errorf("%s: got %q, want %q", name, got.Code, c.want)
		}
	}
}
