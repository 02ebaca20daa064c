package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

const (
	// sampleEvery is well above the interval at which a node observes itself for
	// its reports, so sampling adds little.
	sampleEvery = 20 * time.Second
	keptMinutes = 60
)

// minute is what the samples of one minute showed.
type minute struct {
	start   time.Time
	changes uint64

	// Each of these is the greatest value in any sample.
	lag     time.Duration // of any node
	behind  int           // the number of nodes that are behind
	unknown int
}

// hour has the last minutes in which there was a sample, oldest first.
type hour struct {
	minutes []minute
	applied uint64 // the store's total at the last sample
}

// with returns the hour as it is after one more sample.
func (h hour) with(r *status.Report) hour {
	now := r.Time.Truncate(time.Minute)
	minutes := slices.DeleteFunc(slices.Clone(h.minutes), func(m minute) bool {
		return m.start.After(now) || now.Sub(m.start) >= keptMinutes*time.Minute
	})
	if len(minutes) == 0 || minutes[len(minutes)-1].start.Before(now) {
		minutes = append(minutes, minute{start: now})
	}
	m := &minutes[len(minutes)-1]
	if len(h.minutes) > 0 && r.Totals.Applied > h.applied {
		m.changes += r.Totals.Applied - h.applied
	}
	for _, n := range r.Nodes {
		m.lag = max(m.lag, time.Duration(n.Lag*float64(time.Second)))
	}
	m.behind = max(m.behind, countNodes(r.Nodes, heartbeat.Behind))
	m.unknown = max(m.unknown, countNodes(r.Nodes, heartbeat.Unknown))
	return hour{minutes: minutes, applied: r.Totals.Applied}
}

func countNodes(nodes []status.Node, verdict heartbeat.Verdict) int {
	count := 0
	for _, n := range nodes {
		if n.Verdict == verdict {
			count++
		}
	}
	return count
}

// history keeps the last hour, in memory only. It is safe for concurrent use.
type history struct {
	mu   sync.Mutex
	hour hour
}

func (h *history) lastHour() hour {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.hour
}

// record takes samples until ctx is done. One that fails leaves a gap.
func (h *history) record(ctx context.Context, report reporter) {
	tick := time.NewTicker(sampleEvery)
	defer tick.Stop()
	for {
		if r, err := report(); err == nil {
			h.mu.Lock()
			h.hour = h.hour.with(&r)
			h.mu.Unlock()
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}
