package spool

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/watch"
)

const (
	settleTime     = 10 * time.Second // unchanged for this long, a file has arrived
	rescanInterval = 30 * time.Second // for filesystems that raise no events

	firstRetryAfterActivity = 10 * time.Millisecond
	firstRetry              = time.Second
	lastRetry               = 4 * time.Second
	maxRetryPause           = 30 * time.Second
)

// A TossFunc takes in one packet or bundle. It must not close f.
//
// It returns nil once the mail is on disk elsewhere, or set aside, and the
// file is then removed. If settled is false the file may still be arriving: an
// error that is [io.ErrUnexpectedEOF] has it offered again when it changes, or
// as settled after ten seconds without change, unless it is seen to be open for
// writing. After any other error the file stays and is retried every few
// seconds, and sooner when another succeeds. Retries yield to new files, and take
// only a small share of the time.
type TossFunc func(ctx context.Context, f *os.File, settled bool) error

// An Inbound is a directory where mail arrives. It is safe for concurrent
// use, and tosses one file at a time unless Urgent is set.
type Inbound struct {
	// Whole says that files only ever appear complete, and that whoever puts
	// them there calls Wake. They are then always settled, and the directory
	// is not watched. Set it before the first Scan or Run.
	Whole bool
	// Urgent, if set, picks by name the files that Run tosses apart from the
	// others, so that they wait for none of those. The TossFunc
	// may then be running twice at once, and only files of one kind keep their
	// order. Set it before the first Scan or Run.
	Urgent func(name string) bool

	dir          string
	log          *slog.Logger
	toss         TossFunc
	strays       atomic.Pointer[[]string]
	lastActivity atomic.Pointer[time.Time] // when Wake was last called, or a file taken in

	mainLane, urgentLane *lane

	settleTime, rescanInterval time.Duration
}

// NewInbound returns the inbound in dir, which need not exist yet. The log may
// be nil.
func NewInbound(dir string, log *slog.Logger, toss TossFunc) *Inbound {
	in := &Inbound{dir: dir, log: orDiscard(log), toss: toss}
	in.mainLane = &lane{Inbound: in, wake: make(chan struct{}, 1)}
	in.urgentLane = &lane{Inbound: in, wake: make(chan struct{}, 1), urgent: true}
	in.settleTime = settleTime
	in.rescanInterval = rescanInterval
	in.strays.Store(new([]string))
	in.lastActivity.Store(new(time.Time))
	return in
}

func (in *Inbound) lanes() []*lane {
	if in.Urgent != nil {
		return []*lane{in.mainLane, in.urgentLane}
	}
	return []*lane{in.mainLane}
}

// Scan offers each packet and bundle, oldest first, and reports whether any
// was taken in. The error joins those of the files that stay, other than files
// still arriving.
func (in *Inbound) Scan(ctx context.Context) (progress bool, err error) {
	for {
		var failures []error
		tossed := false
		for _, l := range in.lanes() {
			some, failed, err := l.scan(ctx)
			progress = progress || some
			if err != nil {
				return progress, err
			}
			tossed = tossed || some
			failures = append(failures, failed...)
		}
		// A file that succeeds may be what an earlier one was waiting for.
		if !tossed || len(failures) == 0 {
			return progress, errors.Join(failures...)
		}
	}
}

// Run scans whenever the directory changes or a file is due, until ctx ends.
// It logs each distinct error once.
func (in *Inbound) Run(ctx context.Context) {
	var changed <-chan struct{}
	var watcher *watch.Watcher
	if !in.Whole {
		watcher = watch.New(in.dir, in.log)
		defer watcher.Close()
		changed = watcher.Changed()
	}
	var running sync.WaitGroup
	defer running.Wait()
	for _, l := range in.lanes() {
		running.Go(func() { l.run(ctx) })
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
			watcher.Take()
			in.notify()
		}
	}
}

// Wake makes Run scan at once, and retry the files that failed within about a
// second. It never blocks.
func (in *Inbound) Wake() {
	in.lastActivity.Store(new(time.Now()))
	in.notify()
}

func (in *Inbound) notify() {
	in.mainLane.notify()
	in.urgentLane.notify()
}

// noteSuccess brings the retries forward.
func (in *Inbound) noteSuccess() {
	in.lastActivity.Store(new(time.Now()))
	for _, l := range in.lanes() {
		if l.failing.Load() {
			l.notify()
		}
	}
}

// Strays returns the names of the files that the last scan left alone because
// they are not mail. Subdirectories, hidden files and binkd's partial files do
// not count.
func (in *Inbound) Strays() []string { return slices.Clone(*in.strays.Load()) }
