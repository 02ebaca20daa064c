package scan

import (
	"time"

	"golang.org/x/sys/unix"
)

// changeTimes sums up when the things in a listing last changed.
type changeTimes struct {
	latest time.Time
	// unreliable says that a change may have left no trace in latest.
	unreliable bool
	device     uint64 // the last one that was asked about its clock
}

func (c *changeTimes) note(stat *unix.Stat_t) {
	changed := time.Unix(stat.Ctim.Unix())
	if changed.After(c.latest) {
		c.latest = changed
	}
	if stat.Ctim.Nsec == 0 {
		c.unreliable = true // The filesystem keeps only whole seconds.
	}
}

// noteDevice checks the filesystem of a path, if it is not that of the one before.
func (c *changeTimes) noteDevice(stat *unix.Stat_t, path func() string) {
	if device := idOf(stat).device; device != c.device {
		c.device = device
		c.unreliable = c.unreliable || !usesFileClock(path())
	}
}

func (c *changeTimes) merge(other changeTimes) {
	if other.latest.After(c.latest) {
		c.latest = other.latest
	}
	c.unreliable = c.unreliable || other.unreliable
}

// areBefore reports whether it is certain that nothing changed between a reading of
// fileClock and the moment when it was listed.
func (c *changeTimes) areBefore(t time.Time) bool { return !c.unreliable && c.latest.Before(t) }

// LastChange returns when the listed files and directories last changed, by their
// filesystem's clock.
func (l *Listing) LastChange() time.Time { return l.times.latest }
