package node

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Inbounds holds the directories where mail arrives: the shared one, and then one
// for each link. It gives their files to the tosser.
type Inbounds struct {
	tosser *toss.Tosser
	guard  *crashGuard
	log    *slog.Logger
	all    []*inbound

	byHand atomic.Int32 // how many commands are tossing files

	mu    sync.Mutex
	stuck map[string]error // why a file could not be tossed, by path
}

// inbound is one directory where mail arrives.
type inbound struct {
	*spool.Inbound
	dir    string
	origin toss.File // what is known of every file there
}

// totalKey is the context key of the *toss.Report in which Toss adds up its files.
type totalKey struct{}

func newInbounds(tosser *toss.Tosser, guard *crashGuard, log *slog.Logger) *Inbounds {
	return &Inbounds{tosser: tosser, guard: guard, log: log, stuck: map[string]error{}}
}

func (s *Inbounds) add(dir string, origin toss.File) *inbound {
	in := &inbound{dir: dir, origin: origin}
	in.Inbound = spool.NewInbound(dir, s.log, func(ctx context.Context, f *os.File, settled bool) error {
		var report toss.Report
		err := s.guard.run(f, origin.Link, func() (err error) {
			report, err = in.toss(ctx, s.tosser, f, !settled)
			return err
		})
		s.noteOutcome(f.Name(), err)
		if err != nil {
			return err
		}
		if total, ok := ctx.Value(totalKey{}).(*toss.Report); ok {
			total.Merge(report)
		}
		return nil
	})
	s.all = append(s.all, in)
	return in
}

func (s *Inbounds) noteOutcome(path string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		delete(s.stuck, path)
	} else {
		s.stuck[path] = err
	}
}

// toss tosses one file, which may still be arriving.
func (in *inbound) toss(ctx context.Context, tosser *toss.Tosser, f *os.File, arriving bool) (toss.Report, error) {
	info, err := f.Stat()
	if err != nil {
		return toss.Report{}, err
	}
	file := in.origin
	file.Name = filepath.Base(f.Name())
	file.Content = io.NewSectionReader(f, 0, info.Size())
	file.Arriving = arriving
	return tosser.Toss(ctx, file)
}

// Toss tosses what waits in every inbound. A file that has to stay is listed by
// Stuck afterwards, and is in the error unless it is only still arriving.
func (s *Inbounds) Toss(ctx context.Context) (toss.Report, error) {
	var total toss.Report
	ctx = context.WithValue(ctx, totalKey{}, &total)
	for {
		anyProgress := false
		var errs []error
		for _, in := range s.all {
			progress, err := in.Scan(ctx)
			anyProgress = anyProgress || progress
			errs = append(errs, err)
		}
		// Scan again after progress, since a file that failed in one inbound may have been
		// waiting for a certificate from another.
		err := errors.Join(errs...)
		if err == nil || !anyProgress {
			return total, err
		}
	}
}

// ExpectByHand makes the files that a command is tossing count as waiting mail,
// until done is called.
func (s *Inbounds) ExpectByHand() (done func()) {
	s.byHand.Add(1)
	return func() { s.byHand.Add(-1) }
}

// AwaitTossed returns when the files that wait now have been tossed, or after two
// seconds. It does not wait for those that are stuck.
func (s *Inbounds) AwaitTossed(ctx context.Context) {
	const (
		longestWait = 2 * time.Second
		pollEvery   = 2 * time.Millisecond
	)
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	var files []string
	for _, in := range s.all {
		paths, _ := toss.MailIn(in.dir) // the directory need not exist yet
		files = append(files, paths...)
	}
	// The files are tossed roughly in order, so the search ends soonest from the back.
	slices.Reverse(files)
	for s.byHand.Load() > 0 || slices.ContainsFunc(files, s.isWaiting) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollEvery):
		}
	}
}

func (s *Inbounds) isWaiting(path string) bool {
	_, err := os.Lstat(path)
	return err == nil && s.failures()[path] == nil
}

// Preview gives what waits in every inbound to another node's tosser, and
// leaves it in place.
func (s *Inbounds) Preview(ctx context.Context, tosser *toss.Tosser) (toss.Report, error) {
	var total toss.Report
	for _, in := range s.all {
		paths, _ := toss.MailIn(in.dir) // the directory need not exist yet
		for _, path := range paths {
			report, err := in.preview(ctx, tosser, path)
			total.Merge(report)
			if err != nil {
				return total, err
			}
		}
	}
	return total, nil
}

func (in *inbound) preview(ctx context.Context, tosser *toss.Tosser, path string) (toss.Report, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return toss.Report{}, nil // the daemon has tossed it meanwhile
	}
	if err != nil {
		return toss.Report{}, err
	}
	defer f.Close()
	const arriving = false
	return in.toss(ctx, tosser, f, arriving)
}

// HasMail reports whether an inbound has mail that is yet to be tossed. A file
// that has been tried and is stuck does not count.
func (s *Inbounds) HasMail() bool {
	stuck := s.failures()
	for _, in := range s.all {
		paths, _ := toss.MailIn(in.dir) // the directory need not exist yet
		for _, path := range paths {
			if stuck[path] == nil {
				return true
			}
		}
	}
	return false
}

// Stuck says why each inbound file that could not be tossed is still there,
// and names the files there that are not mail.
func (s *Inbounds) Stuck() (stuck, strays []string) {
	for path, reason := range s.failures() {
		if _, err := os.Lstat(path); err != nil {
			s.noteOutcome(path, nil) // the file is gone
			continue
		}
		if errors.Is(reason, io.ErrUnexpectedEOF) {
			stuck = append(stuck, path+" is cut short, and may still be being copied in")
		} else {
			stuck = append(stuck, path+" stays in the inbound: "+reason.Error())
		}
	}
	// A stable order keeps the node's report from changing for no reason.
	slices.Sort(stuck)
	for _, in := range s.all {
		for _, name := range in.Strays() {
			strays = append(strays, filepath.Join(in.dir, name))
		}
	}
	return stuck, strays
}

func (s *Inbounds) failures() map[string]error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.stuck)
}
