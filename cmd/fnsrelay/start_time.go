package main

import (
	"strings"
	"time"
)

// parseStart parses --at, and rounds it up to a whole second. It returns zero for "".
func parseStart(text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	start, ok := parseMoment(text, now)
	if !ok {
		return start, usageErrorf(`--at %q is no time; write such as 2027-01-01T00:00:00Z, "2027-01-01 09:30" in this machine's zone, or +10m`, text)
	}
	start = start.Add(time.Second - 1).Truncate(time.Second)
	if start.Before(now) {
		return start, usageErrorf("--at %s has passed; give a later time, or leave --at out to start now", start.UTC().Format(time.RFC3339))
	}
	return start, nil
}

func parseMoment(text string, now time.Time) (moment time.Time, ok bool) {
	if delay, err := time.ParseDuration(text); err == nil {
		return now.Add(delay), true
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if moment, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), time.Local); err == nil {
			return moment, true
		}
	}
	return time.Time{}, false
}
