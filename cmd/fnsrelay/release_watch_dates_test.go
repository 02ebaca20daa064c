package main

import (
	"strconv"
	"testing"
	"time"
)

// releaseOften makes ten releases a second, as far as it may, and returns the last
// date's lead over the clock and the total delay.
func releaseOften(t *testing.T, dates *watchDates, now time.Time, path func(int) string) (lead, delayed time.Duration) {
	dated := map[string]int64{}
	for i := range 1000 {
		paths := []string{path(i)}
		delay := dates.delay(paths, now)
		if delay > time.Second {
			t.Fatalf("release %d waits for %s", i, delay)
		}
		delayed += delay
		now = now.Add(delay)
		date := dates.next(paths, now)
		if date <= dated[path(i)] {
			t.Fatalf("two versions of %s have the date %d", path(i), date)
		}
		dated[path(i)] = date
		dates.note(date, now, paths, true)
		now = now.Add(100 * time.Millisecond)
	}
	return time.Unix(dates.date, 0).Sub(now), delayed
}

func TestAWatchKeepsDatesCloseToTheClock(t *testing.T) {
	start := time.Unix(1_800_000_000, 0)
	manyFiles := func(i int) string { return strconv.Itoa(i % 50) }
	oneFile := func(int) string { return "log" }

	if lead, delayed := releaseOften(t, new(watchDates), start, manyFiles); lead > 0 || delayed > 0 {
		t.Errorf("with many files, dates lead by %s after delays of %s", lead, delayed)
	}
	if lead, _ := releaseOften(t, new(watchDates), start, oneFile); lead > maxDateLead+time.Second {
		t.Errorf("with one file, dates lead by %s", lead)
	}
	afterWrongClock := &watchDates{date: start.Add(time.Hour).Unix()}
	if lead, _ := releaseOften(t, afterWrongClock, start, oneFile); lead > time.Hour+time.Second {
		t.Errorf("a lead of an hour has grown to %s", lead)
	}
}
