// Package watch reports which names in a directory have changed. It handles the
// cases that inotify does not: an overflow of its queue, a directory that is
// missing, replaced or remounted, and a system that has run out of watches.
package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// checkInterval is how often the watch is confirmed or set up again: an
	// unmount ends it without any event.
	checkInterval = time.Second
	// fallbackRescanInterval is how often to ask for a rescan while there is no watch.
	fallbackRescanInterval = 5 * time.Second
)

// A Watcher collects changes to the entries of a directory. Network
// filesystems and writes through a hard link raise no events, so its user
// should also scan now and then.
type Watcher struct {
	dirty
	dir  string
	tree bool // subdirectories too
	log  *slog.Logger

	stop func()
	done chan struct{}

	// Owned by run.
	notify     *fsnotify.Watcher // nil while there is no watch
	watched    fs.FileInfo
	subdirs    map[string]bool // the subdirectories watched
	lastRescan time.Time
	warned     bool
}

// New starts watching dir. Scan it after New returns, and nothing is missed.
// If dir cannot be watched, New logs why and the Watcher asks for rescans on a
// timer until it can.
func New(dir string, log *slog.Logger) *Watcher {
	w := &Watcher{log: log}
	w.start(dir)
	return w
}

// NewTree is New for a directory and those below it, hidden ones aside. Its
// names are paths from dir.
func NewTree(dir string, log *slog.Logger) *Watcher {
	w := &Watcher{log: log, tree: true}
	w.start(dir)
	return w
}

func (w *Watcher) start(dir string) {
	stopping := make(chan struct{})
	w.dir = filepath.Clean(dir)
	w.changed = make(chan struct{}, 1)
	w.stop = sync.OnceFunc(func() { close(stopping) })
	w.done = make(chan struct{})
	w.lastRescan = time.Now()
	w.attach()
	go w.run(stopping)
}

// Close ends the watch.
func (w *Watcher) Close() {
	w.stop()
	<-w.done
}

// run reads the events. It does little more than note their names, because the
// kernel's queue overflows if reading stalls.
func (w *Watcher) run(stopping <-chan struct{}) {
	defer close(w.done)
	defer w.detach()
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		var events <-chan fsnotify.Event
		var failures <-chan error
		if w.notify != nil {
			events = w.notify.Events
			failures = w.notify.Errors
		}
		select {
		case <-stopping:
			return
		case <-ticker.C:
			w.check()
		case event := <-events:
			switch {
			case event.Name == w.dir:
				w.check()
			case w.tree:
				w.handleInTree(event)
			default:
				w.mark(filepath.Base(event.Name))
			}
		case err := <-failures:
			w.log.Debug("watch events were lost; rescanning", "dir", w.dir, "error", err)
			w.markAll()
		}
	}
}

// check moves the watch to whatever directory now has the name.
func (w *Watcher) check() {
	if w.intact() {
		return
	}
	lost := w.notify != nil
	w.detach()
	attached := w.attach()
	if attached || lost || time.Since(w.lastRescan) >= fallbackRescanInterval {
		w.lastRescan = time.Now()
		w.markAll()
	}
}

// intact reports whether the watch is alive and still on the directory at w.dir.
func (w *Watcher) intact() bool {
	if w.notify == nil || len(w.notify.WatchList()) == 0 {
		return false
	}
	info, err := os.Stat(w.dir)
	return err == nil && os.SameFile(info, w.watched)
}

// attach tries to set up the watch, and reports whether it did. It logs the first
// failure and the recovery.
func (w *Watcher) attach() bool {
	err := w.subscribe()
	switch {
	case err != nil && !w.warned:
		w.log.Warn("cannot watch the directory; scanning it on a timer instead", "dir", w.dir, "error", withHint(err))
	case err == nil && w.warned:
		w.log.Info("watching the directory again", "dir", w.dir)
	}
	w.warned = err != nil
	return err == nil
}

func (w *Watcher) subscribe() error {
	// Stat first: if the directory is swapped in between, the next check sees it.
	info, err := os.Stat(w.dir)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return syscall.ENOTDIR
	}
	notify, err := fsnotify.NewWatcher()
	if err != nil {
		return err
	}
	if err := notify.Add(w.dir); err != nil {
		return errors.Join(err, notify.Close())
	}
	w.notify = notify
	w.watched = info
	w.subdirs = map[string]bool{}
	if w.tree {
		w.descend(w.dir, func(string) {})
	}
	return nil
}

func (w *Watcher) detach() {
	if w.notify != nil {
		_ = w.notify.Close()
		w.notify = nil
	}
}

// withHint names the limit behind an inotify error, whose own text is misleading.
func withHint(err error) error {
	switch {
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("out of watches (%w); raise the sysctl fs.inotify.max_user_watches", err)
	case errors.Is(err, syscall.EMFILE):
		return fmt.Errorf("%w; raise the sysctl fs.inotify.max_user_instances, or the limit on open files", err)
	}
	return err
}
