package source

import (
	"context"
	"runtime/debug"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/watch"
)

// Run watches the directory until ctx ends.
func (s *Source) Run(ctx context.Context) {
	s.running.Store(true)
	defer s.running.Store(false)
	newWatcher := watch.New
	if s.settings.Subfolders {
		newWatcher = watch.NewTree
	}
	watcher := newWatcher(s.settings.Path, s.log)
	defer watcher.Close()
	rescan := make(chan struct{}, 1)
	var scanner sync.WaitGroup
	defer scanner.Wait()
	scanner.Go(func() { s.keepScanning(ctx, rescan) })
	crowds := make(chan []string, 256)
	scanner.Go(func() { s.keepNoticing(ctx, crowds, rescan) })
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			_ = s.report(ctx, s.Maintain(ctx))
		case <-watcher.Changed():
			names, overflow := watcher.Take()
			if len(names) > crowd && len(crowds) < cap(crowds) {
				s.crowds.Add(1)
				crowds <- names
			} else if err := s.report(ctx, s.Notice(ctx, names)); err != nil || overflow {
				request(rescan)
			}
			if len(names) > 1 {
				time.Sleep(streamPause)
			}
		}
	}
}

// streamPause gathers a stream of changes into fewer commits. Each one costs
// syncs on every node it passes, and they would queue for the disk.
const streamPause = 12 * time.Millisecond

// crowd is how many names at once are handled aside, so that the next lone
// change does not wait for them.
const crowd = 1024

func (s *Source) keepNoticing(ctx context.Context, crowds <-chan []string, rescan chan<- struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case names := <-crowds:
			if s.report(ctx, s.Notice(ctx, names)) != nil {
				request(rescan)
			}
			s.crowds.Add(-1)
		}
	}
}

// isBehind reports whether files wait to be read, which may include the new
// place of one that seems deleted.
func (s *Source) isBehind() bool { return s.scanning.Load() || s.crowds.Load() > 0 }

func request(rescan chan<- struct{}) {
	select {
	case rescan <- struct{}{}:
	default:
	}
}

// Read does for a command what Run would have done meanwhile. It may take as
// long as a deleted file must stay away.
func (s *Source) Read(ctx context.Context) error {
	if s.running.Load() {
		return nil
	}
	for err := s.Scan(ctx); ; {
		if err == nil {
			err = s.Maintain(ctx)
		}
		if err != nil || !s.awaitsGrace() {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
	}
}

// hugeListing is how many names outweigh the rest of the heap. An idle runtime
// would hold their memory for minutes, and then spend 1 % of a core to return it.
const hugeListing = 250_000

// keepScanning scans on request, and on a timer for what raises no event.
func (s *Source) keepScanning(ctx context.Context, requests <-chan struct{}) {
	for {
		files, err := s.scan(ctx)
		pause := max(2*time.Second, time.Duration(files)*100*time.Microsecond)
		if s.report(ctx, err) == nil {
			// A file takes 3 to 7 µs, so this costs well under 1 % of a core.
			pause = max(30*time.Second, time.Duration(files)*2*time.Millisecond)
			if files > hugeListing {
				debug.FreeOSMemory()
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-requests:
		case <-time.After(pause):
		}
	}
}

func (s *Source) report(ctx context.Context, err error) error {
	if err != nil && ctx.Err() == nil {
		s.log.Error("cannot keep up with the source", "error", err)
	}
	return err
}
