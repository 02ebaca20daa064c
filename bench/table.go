package main

import (
	"cmp"
	"fmt"
	"log"
	"math"
	"slices"
	"strings"
	"time"
)

// table is the results, printed as Markdown.
type table []string

// add appends a row. ratio is ours over theirs, unless the row says otherwise.
func (t *table) add(work, ours, peer, ratio string) {
	row := "| " + strings.Join([]string{work, ours, peer, ratio}, " | ") + " |"
	log.Print(row)
	*t = append(*t, row)
}

func (t *table) print() {
	fmt.Println("| Work | fnsrelay | Compared with | Ratio |\n|---|---|---|---|")
	fmt.Println(strings.Join(*t, "\n"))
}

// quantile returns the least sample that the share q of all do not exceed.
func quantile[T cmp.Ordered](samples []T, q float64) T {
	sorted := slices.Sorted(slices.Values(samples))
	return sorted[max(0, int(math.Ceil(q*float64(len(sorted))))-1)]
}

func median[T cmp.Ordered](samples []T) T { return quantile(samples, 0.5) }

type number interface{ ~int | ~int64 | ~float64 }

func ratio[T number](a, b T) string {
	if r := float64(a) / float64(b); r < 10 {
		return fmt.Sprintf("%.2f ×", r)
	}
	return fmt.Sprintf("%.0f ×", float64(a)/float64(b))
}

func brief(d time.Duration) string {
	switch {
	case d >= time.Second:
		return fmt.Sprintf("%.2f s", d.Seconds())
	case d >= time.Millisecond:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1e3)
	}
	return fmt.Sprintf("%.0f µs", d.Seconds()*1e6)
}

// spread gives a median with the least and greatest run.
func spread(runs []time.Duration) string {
	return fmt.Sprintf("%s (%s to %s)", brief(median(runs)), brief(slices.Min(runs)), brief(slices.Max(runs)))
}
