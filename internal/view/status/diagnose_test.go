package status_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/test/statustest"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func TestDiagnoseFindsTheProblemsOfEveryPart(t *testing.T) {
	r := statustest.Troubled(5)
	local := status.Diagnose(&r, status.Facts{})
	wantProblems := []string{
		"link 1:100/3 is down: connection refused",
		"link 1:100/3 has yet to take 2 spooled files and 1200 more changes",
		"link 2:100/4: FNS.DEMO.LOOKUP differs",
		"mirror /mnt/b is stalled: no space left on device",
		"mirror /mnt/b is 31 changes behind",
		"mirror /mnt/b holds back demo.status.device1-os4.fnsl until the update record that it announces arrives",
		"network intranet has 8 lookup records under a former key; sign them again, or withdraw them",
		"5 records waiting for a certificate",
	}
	wantWarnings := []string{
		`mirror /mnt/b has 1 file newer than this node's; see "fnsrelay verify"`,
		`mirror /mnt/b has 2 files that fnsrelay does not know; see "fnsrelay verify"`,
		"source /srv/publish has 2 files deleted but still published: demo.lookup.old.fnsl",
		`source /srv/publish has 1 file refused; "fnsrelay publish" on the directory says why`,
		`1 item set aside; see "fnsrelay bad"`,
		"4 records to expire within 30 days",
	}
	if got := problem.Sentences(local.Problems); !slices.Equal(got, wantProblems) {
		t.Errorf("the problems are %q", got)
	}
	if got := problem.Sentences(local.Warnings); !slices.Equal(got, wantWarnings) {
		t.Errorf("the warnings are %q", got)
	}
}

func TestOnlyASmallRecentBacklogOfADaemonIsExcused(t *testing.T) {
	for name, c := range map[string]struct {
		count   int
		age     time.Duration
		running bool
		excused bool
	}{
		"small and recent": {count: 10, age: time.Second, running: true, excused: true},
		"large":            {count: 5000, age: time.Second, running: true},
		"old":              {count: 10, age: time.Minute, running: true},
		"with no daemon":   {count: 10, age: time.Second},
	} {
		r := statustest.InStep(1)
		r.Running = c.running
		r.Links[0].Backlog = c.count
		r.Links[0].OldestUnsent = r.Time.Add(-c.age)
		local := status.Diagnose(&r, status.Facts{})
		if local.Settling != c.excused || (len(local.Problems) == 0) != c.excused {
			t.Errorf("%s: settling is %v, and the problems are %q", name, local.Settling, local.Problems)
		}
	}
}
