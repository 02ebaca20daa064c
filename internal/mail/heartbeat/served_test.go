package heartbeat

import (
	"encoding/json"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

func TestServedReleases(t *testing.T) {
	made := time.Date(2026, time.December, 18, 12, 0, 0, 0, time.UTC)
	const serial = 1797595200000
	for name, test := range map[string]struct {
		state State
		want  []Served
	}{
		"as data": {
			State{Sets: []Served{{Set: "shop", Serial: serial, Note: "sale"}}, Notes: []string{"set shop shows 1"}},
			[]Served{{Set: "shop", Serial: serial, Time: made, Note: "sale"}},
		},
		"in an older node's notes": {
			State{Notes: []string{"set shop shows 1797595200000 (2 files, 9 B)", "set docs shows nothing; 7 is 0% here", "other"}},
			[]Served{{Set: "shop", Serial: serial, Time: made}, {Set: "docs"}},
		},
		"with a serial that is no date": {
			State{Sets: []Served{{Set: "shop", Serial: math.MaxUint64, Time: made}}},
			[]Served{{Set: "shop", Serial: math.MaxUint64}},
		},
	} {
		got := (&Report{State: test.state}).served()
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
		if _, err := json.Marshal(got); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAReportConfirmsNoReleaseThatIsStillArriving(t *testing.T) {
	shop := change.SetArea("shop")
	for name, c := range map[string]struct {
		pending bool
		note    string
		want    bool
	}{
		"shown":                         {want: true},
		"arriving":                      {pending: true},
		"shown by an older node":        {note: "set shop shows 2 (1 file, 1 kB)", want: true},
		"arriving at an older node":     {note: "set shop shows 1 (1 file, 1 kB); 2 is 36% here"},
		"another set is still arriving": {note: "set blog shows nothing; 2 is 36% here", want: true},
	} {
		s := newScene()
		for _, r := range []*Received{s.primary, s.hub, s.leaf} {
			r.Report.Areas[0].Tag = shop.String()
		}
		s.leaf.Report.Areas[0].Pending = c.pending
		s.leaf.Report.Notes = []string{c.note}
		s.judgeAt(primaryNode)
		network := NewNetwork(s.Evidence)
		if got := network.Serves(leafNode, shop, network); got != c.want {
			t.Errorf("%s: Serves returned %t", name, got)
		}
	}
}
