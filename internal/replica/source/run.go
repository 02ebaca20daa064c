package source

import (
	"context"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/watch"
)

const (
	// coalescePause gathers a stream of changes into fewer commits. Each commit
	// costs syncs on every node that it reaches, and they would queue for the disk.
	coalescePause = 12 * time.Millisecond

	// bulkSize is the number of changed names above which they are handled in the
	// background, so that the next single change does not wait for them.
	bulkSize = 1024

	// hugeListing is the number of names above which a scan's memory is returned
	// at once. An idle runtime would hold it for minutes, and then spend 1 % of a
	// core on returning it.
	hugeListing = 250_000
)

// backlog tracks the files that are waiting to be read. While there are any,
// nothing is withdrawn or restored, because one of them may be the new name of a
// file that seems deleted.
type backlog struct {
	scanning atomic.Bool
	bulks    atomic.Int32 // the bulk changes that are queued or in progress
}

func (b *backlog) exists() bool { return b.scanning.Load() || b.bulks.Load() > 0 }

// Run watches the directory until ctx ends.
func (s *Source) Run(ctx context.Context) {
	s.running.Store(true)
	defer s.running.Store(false)
	newWatcher := watch.New
	if s.settings.Subfolders {
		newWatcher = watch.NewTree
	}
	watcher := newWatcher(s.dir.path, s.log)
	defer watcher.Close()

	rescan := make(chan struct{}, 1)
	bulks := make(chan []string, 256)
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { s.scanLoop(ctx, rescan) })
	workers.Go(func() { s.bulkLoop(ctx, bulks, rescan) })

	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			err := s.Maintain(ctx)
			s.logError(ctx, err)
		case <-watcher.Changed():
			names, overflow := watcher.Take()
			if len(names) > bulkSize && len(bulks) < cap(bulks) {
				s.backlog.bulks.Add(1)
				bulks <- names
			} else {
				err := s.Notice(ctx, names)
				s.logError(ctx, err)
				if err != nil || overflow {
					requestScan(rescan)
				}
			}
			if len(names) > 1 {
				time.Sleep(coalescePause)
			}
		}
	}
}

// bulkLoop handles the changes that are too large for Run's own goroutine.
func (s *Source) bulkLoop(ctx context.Context, bulks <-chan []string, rescan chan<- struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case names := <-bulks:
			if err := s.Notice(ctx, names); err != nil {
				s.logError(ctx, err)
				requestScan(rescan)
			}
			s.backlog.bulks.Add(-1)
		}
	}
}

func requestScan(rescan chan<- struct{}) {
	select {
	case rescan <- struct{}{}:
	default:
	}
}

// scanLoop scans on request, and on a timer for changes that raise no event.
func (s *Source) scanLoop(ctx context.Context, requests <-chan struct{}) {
	for {
		files, err := s.scan(ctx)
		s.logError(ctx, err)
		pause := max(2*time.Second, time.Duration(files)*100*time.Microsecond)
		if err == nil {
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

// logError logs err, unless it is nil or the source is being stopped.
func (s *Source) logError(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		s.log.Error("cannot keep up with the source", "error", err)
	}
}

// Read catches up with the directory once, for a command that runs without the
// daemon. If a file was deleted, it waits out the grace period and withdraws
// the record. It does nothing while Run is running.
func (s *Source) Read(ctx context.Context) error {
	if s.running.Load() {
		return nil
	}
	if err := s.Scan(ctx); err != nil {
		return err
	}
	for {
		if err := s.Maintain(ctx); err != nil {
			return err
		}
		if !s.withdrawer.awaitsGracePeriod() {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(time.Second):
		}
	}
}
