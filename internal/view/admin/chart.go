package admin

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// chart has a bar for each minute that was sampled. It is keptMinutes wide and
// 100 high, in units that the page stretches.
type chart struct {
	Title   string
	Summary string
	Bars    []bar
}

type bar struct {
	X      int
	Height int
	Class  string
	Text   string
}

// newBar returns the bar of a minute, whose height is value as a share of most.
func newBar(m minute, now time.Time, value, most float64, class, text string) bar {
	const emptyHeight, leastHeight, fullHeight = 3, 8, 100
	minutesAgo := int(now.Sub(m.start) / time.Minute)
	b := bar{
		X:      keptMinutes - 1 - minutesAgo,
		Height: emptyHeight,
		Class:  "nil",
		Text:   m.start.UTC().Format("15:04 UTC: ") + text,
	}
	if value > 0 {
		b.Height = max(leastHeight, int(fullHeight*value/most))
		b.Class = class
	}
	return b
}

// charts draws an hour that ends with a report.
func (h hour) charts(r *status.Report) []chart {
	return []chart{h.changesChart(r.Time), h.lagChart(r), h.nodesChart(r.Time)}
}

func (h hour) changesChart(now time.Time) chart {
	var total, most uint64
	for _, m := range h.minutes {
		total += m.changes
		most = max(most, m.changes)
	}
	c := chart{Title: "Changes", Summary: "none"}
	if total > 0 {
		c.Summary = fmt.Sprintf("%d in all, at most %d a minute", total, most)
	}
	for _, m := range h.minutes {
		text := status.Plural(int(m.changes), "change")
		c.Bars = append(c.Bars, newBar(m, now, float64(m.changes), float64(most), "changes", text))
	}
	return c
}

func (h hour) lagChart(r *status.Report) chart {
	inWords := func(d time.Duration) string { return r.Age(r.Time.Add(-d)) }
	var most time.Duration
	for _, m := range h.minutes {
		most = max(most, m.lag)
	}
	c := chart{Title: "Greatest lag", Summary: "at most " + inWords(most)}
	scale := max(most, 10*time.Second) // so that a small lag looks small
	for _, m := range h.minutes {
		c.Bars = append(c.Bars, newBar(m, r.Time, m.lag.Seconds(), scale.Seconds(), "lag", inWords(m.lag)))
	}
	return c
}

func (h hour) nodesChart(now time.Time) chart {
	most := 0
	for _, m := range h.minutes {
		most = max(most, m.behind+m.unknown)
	}
	c := chart{Title: "Nodes not in step", Summary: "none"}
	if most > 0 {
		c.Summary = fmt.Sprint("at most ", most)
	}
	for _, m := range h.minutes {
		class := "unknown"
		if m.behind > 0 {
			class = "behind"
		}
		text := fmt.Sprintf("%d behind, %d unknown", m.behind, m.unknown)
		c.Bars = append(c.Bars, newBar(m, now, float64(m.behind+m.unknown), float64(most), class, text))
	}
	return c
}
