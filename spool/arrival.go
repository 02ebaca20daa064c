package spool

import (
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
)

// An arrival is one state of a mail file in the inbound. When the file
// changes, a new arrival takes its place.
type arrival struct {
	path    string
	info    fs.FileInfo
	changed time.Time // when the file got this state, at the latest
	due     time.Time // when to offer it next, unless it has failed
	tossed  bool      // the mail is taken in, and only removing the file is left

	err      error // of the last offer
	failedAt time.Time
	failures int
}

func newArrival(path string, info fs.FileInfo) *arrival {
	a := &arrival{path: path, info: info, changed: time.Now()}
	// Use the ctime, because copying a file can preserve an old mtime.
	var stat unix.Stat_t
	if unix.Lstat(path, &stat) == nil {
		if ctime := time.Unix(stat.Ctim.Unix()); ctime.Before(a.changed) {
			a.changed = ctime
		}
	}
	return a
}

func (a *arrival) fail(err error) {
	a.err = err
	a.failedAt = time.Now()
	a.failures++
}

// retryAt returns when to retry a failed file. That is sooner if there has been
// activity since the failure, such as the arrival of what the file was waiting for.
func (a *arrival) retryAt(lastActivity time.Time) time.Time {
	policy := backoff.Policy{Min: firstRetry, Max: lastRetry}
	if lastActivity.After(a.failedAt) {
		policy = backoff.Policy{Min: firstRetryAfterActivity, Max: firstRetry}
	}
	return a.failedAt.Add(policy.Delay(a.failures))
}

func unchanged(before, after fs.FileInfo) bool {
	return os.SameFile(before, after) && before.Size() == after.Size() && before.ModTime().Equal(after.ModTime())
}
