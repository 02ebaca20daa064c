package spool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// retryPauseFactor bounds the time spent on files that keep failing. After a failed
// retry, the next one waits this many times as long as it took.
const retryPauseFactor = 20

// A lane tosses the files of one urgency, one at a time.
type lane struct {
	*Inbound
	urgent  bool
	wake    chan struct{}
	failing atomic.Bool // some file waits to be retried

	mu          sync.Mutex // held for a pass
	waiting     map[string]*arrival
	listError   string    // the last one logged
	pausedUntil time.Time // no retry comes sooner
}

// takes reports whether the file with that name belongs to this lane.
func (l *lane) takes(name string) bool {
	isUrgent := l.Urgent != nil && l.Urgent(name)
	return isUrgent == l.urgent
}

func (l *lane) notify() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *lane) run(ctx context.Context) {
	for ctx.Err() == nil {
		wait := l.pass(ctx)
		select {
		case <-ctx.Done():
		case <-l.wake:
		case <-time.After(wait):
		}
	}
}

// pass offers the files that have not failed. Only if there are none does it
// retry one that has. It returns the time to the next pass.
func (l *lane) pass(ctx context.Context) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	arrivals, err := l.list()
	l.noteListing(err)
	if err != nil {
		return firstRetry
	}
	offered := false
	for _, a := range arrivals {
		if a.err == nil && ctx.Err() == nil && !time.Now().Before(a.due) {
			offered = true
			l.try(ctx, a)
		}
	}
	if a := l.nextRetry(arrivals); a != nil && !offered && !time.Now().Before(l.dueAt(a)) {
		began := time.Now()
		l.try(ctx, a)
		if a.err != nil {
			l.pausedUntil = time.Now().Add(min(retryPauseFactor*time.Since(began), maxRetryPause))
		}
	}
	l.failing.Store(l.nextRetry(arrivals) != nil)
	wait := l.rescanInterval
	for _, a := range l.waiting {
		wait = min(wait, time.Until(l.dueAt(a)))
	}
	return wait
}

// nextRetry returns the failed file that is due first, or nil.
func (l *lane) nextRetry(arrivals []*arrival) (next *arrival) {
	lastActivity := *l.lastActivity.Load()
	for _, a := range arrivals {
		if a.err == nil {
			continue
		}
		if next == nil || a.retryAt(lastActivity).Before(next.retryAt(lastActivity)) {
			next = a
		}
	}
	return next
}

func (l *lane) dueAt(a *arrival) time.Time {
	if a.err == nil {
		return a.due
	}
	if at := a.retryAt(*l.lastActivity.Load()); at.After(l.pausedUntil) {
		return at
	}
	return l.pausedUntil
}

// errArriving marks a file that is not all there yet.
var errArriving = errors.New("still arriving")

// scan offers every file that is not still arriving, failed or not.
func (l *lane) scan(ctx context.Context) (tossed bool, failures []error, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.notify() // for Run to plan the retries
	arrivals, err := l.list()
	l.noteListing(err)
	for _, a := range arrivals {
		if ctx.Err() != nil {
			return tossed, nil, ctx.Err()
		}
		if a.err != nil || !time.Now().Before(a.due) {
			tossed = l.try(ctx, a) || tossed
		}
		if a.err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", printable.Line(a.info.Name()), a.err))
		}
	}
	return tossed, failures, err
}

// list returns the lane's mail files, oldest first, and notes the strays.
func (l *lane) list() ([]*arrival, error) {
	entries, err := readDir(l.dir)
	if err != nil {
		return nil, err
	}
	var arrivals []*arrival
	var strays []string
	waiting := map[string]*arrival{}
	for _, entry := range entries {
		name := entry.Name()
		hasMailName := bundle.IsName(name) || bundle.IsPacketName(name)
		if !entry.Type().IsRegular() || !hasMailName {
			if isStray(entry) {
				strays = append(strays, name)
			}
			continue
		}
		info, err := entry.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		if !l.takes(info.Name()) {
			continue
		}
		a := l.waiting[name]
		if a == nil || !unchanged(a.info, info) {
			a = newArrival(filepath.Join(l.dir, name), info)
		}
		waiting[name] = a
		arrivals = append(arrivals, a)
	}
	l.waiting = waiting
	l.noteStrays(strays)
	slices.SortFunc(arrivals, func(a, b *arrival) int {
		return cmp.Or(a.info.ModTime().Compare(b.info.ModTime()), strings.Compare(a.path, b.path))
	})
	return arrivals, nil
}

func isStray(entry fs.DirEntry) bool {
	extension := filepath.Ext(entry.Name())
	return !entry.IsDir() && entry.Name()[0] != '.' && extension != ".hr" && extension != ".dt"
}

// try offers one file, decides when it is next due, and reports whether it was
// taken in.
func (l *lane) try(ctx context.Context, a *arrival) bool {
	name := printable.Line(a.info.Name())
	settlesAt := a.changed.Add(l.settleTime)
	settled := l.Whole || !time.Now().Before(settlesAt)
	if settled && !l.Whole && hasWriter(a.path) {
		// The copy has stalled, but is not finished.
		settled = false
		settlesAt = time.Now().Add(l.settleTime)
	}
	err := l.offer(ctx, a, settled)
	switch {
	case err == nil:
		if a.failures > 0 {
			l.log.Info("tossed a file that had failed", "dir", l.dir, "file", name, "failures", a.failures)
		}
		a.err = nil
		delete(l.waiting, a.info.Name())
		l.noteSuccess()
		return a.info.Size() > 0
	case errors.Is(err, errArriving):
		a.err = nil
		a.due = settlesAt
	default:
		isRepeat := a.err != nil && a.err.Error() == err.Error()
		if ctx.Err() == nil && !isRepeat {
			l.log.Warn("cannot toss a file yet; it stays in the inbound", "dir", l.dir, "file", name, "error", err)
		}
		a.fail(err)
	}
	return false
}

// offer returns nil if the file is gone, and errArriving if it is incomplete
// or changed meanwhile.
func (in *Inbound) offer(ctx context.Context, a *arrival, settled bool) error {
	if a.tossed {
		return a.remove()
	}
	if a.info.Size() == 0 {
		if !settled {
			return errArriving
		}
		return a.remove()
	}
	// The name may have become a link or a pipe since it was listed.
	f, err := os.OpenFile(a.path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return errArriving
	} else if err != nil {
		return err
	}
	defer f.Close()
	if info, err := f.Stat(); err != nil {
		return err
	} else if !unchanged(a.info, info) {
		return errArriving
	}
	if err = in.toss(ctx, f, settled); err == nil {
		a.tossed = true
		return a.remove()
	}
	if !settled && errors.Is(err, io.ErrUnexpectedEOF) {
		return errArriving
	}
	return err
}

func (a *arrival) remove() error {
	if info, err := os.Lstat(a.path); err == nil && !unchanged(a.info, info) {
		return errArriving
	}
	return durable.Discard(a.path)
}

// noteListing logs an error in reading the directory, unless it is the same as the
// last one. Both lanes read the same directory, so only the main lane logs.
func (l *lane) noteListing(err error) {
	previous := l.listError
	l.listError = ""
	if err != nil {
		l.listError = err.Error()
		if l.listError != previous && !l.urgent {
			l.log.Warn("cannot read the inbound", "error", err)
		}
	}
}

// noteStrays logs one line if any of strays, which are sorted, is new.
func (in *Inbound) noteStrays(strays []string) {
	known := *in.strays.Swap(&strays)
	for _, name := range strays {
		if _, found := slices.BinarySearch(known, name); !found {
			in.log.Warn("leaving alone what is not a regular file named like a packet or bundle",
				"dir", in.dir, "file", printable.Line(name), "files", len(strays))
			return
		}
	}
}
