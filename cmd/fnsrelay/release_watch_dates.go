package main

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
)

// maxDateLead is how far a watch lets the dates of files run ahead of the clock.
const maxDateLead = time.Minute

// watchDates keeps the dates of a watch's releases close to the clock. Each version of
// a file needs a second of its own, since web servers make ETags from whole seconds.
// So a release is normally dated after the last, which outruns the clock if there are
// several a second. Releases that change different files can share a second instead.
type watchDates struct {
	date    int64        // of the last release, in Unix seconds
	began   time.Time    // when the first release of that date was begun
	touched scan.Touched // by the releases of that date
}

// note records a release that changed some paths, or any if they are not known.
func (d *watchDates) note(date int64, began time.Time, paths []string, pathsKnown bool) {
	if date != d.date {
		*d = watchDates{date: date, began: began}
	}
	if pathsKnown {
		d.touched.Add(paths)
	} else {
		d.touched.AddAll()
	}
}

// next returns the date for a release of some paths that directly follows the last.
func (d *watchDates) next(paths []string, now time.Time) int64 {
	if d.touched.Overlaps(paths) {
		return max(now.Unix(), d.date+1)
	}
	return max(now.Unix(), d.date)
}

// delay returns how long a release of some paths must wait, so that the dates get no
// further ahead of the clock. It is never more than a second.
func (d *watchDates) delay(paths []string, now time.Time) time.Duration {
	date := d.next(paths, now)
	if date == d.date || date <= now.Add(maxDateLead).Unix() {
		return 0
	}
	return max(0, time.Second-now.Sub(d.began))
}
