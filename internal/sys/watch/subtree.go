package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"
)

// A Filter reports whether a path below the top is left out, with all below it.
type Filter func(path string, isDir bool) bool

// A Subtree collects the paths that change anywhere below a directory. A path
// stands for all below it too. If only a directory's own mode or time has changed,
// its path has the last name ".".
//
// It asks for a rescan when events were lost, when a filesystem is mounted or
// unmounted, and when the top is replaced. Like a Watcher, it cannot see every change.
type Subtree struct {
	dirty
	top      string // as it was given; it may be a link that is switched
	leaveOut Filter
	warn     func(error)
	isActive atomic.Bool

	stopping chan struct{}
	done     chan struct{}

	// Owned by run.
	dirs    *watchedDirs // nil while there is no watch
	retryAt time.Time
	warned  bool
	addDir  func(*fsnotify.Watcher, string) error // a test replaces it
}

// NewSubtree starts watching. Scan the directory after it returns, and nothing is
// missed. It calls warn if it cannot watch, and tries again later.
func NewSubtree(top string, leaveOut Filter, warn func(error)) *Subtree {
	s := &Subtree{top: top, leaveOut: leaveOut, warn: warn, addDir: (*fsnotify.Watcher).Add}
	s.start()
	return s
}

func (s *Subtree) start() {
	s.changed = make(chan struct{}, 1)
	s.stopping = make(chan struct{})
	s.done = make(chan struct{})
	s.attach()
	go s.run()
}

// IsActive reports whether changes are being collected. While they are not, only
// scans find them.
func (s *Subtree) IsActive() bool { return s.isActive.Load() }

// Close ends the watch.
func (s *Subtree) Close() {
	close(s.stopping)
	<-s.done
}

func (s *Subtree) run() {
	defer close(s.done)
	defer s.detach()
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		var events <-chan fsnotify.Event
		var failures <-chan error
		if s.dirs != nil {
			events = s.dirs.notify.Events
			failures = s.dirs.notify.Errors
		}
		select {
		case <-s.stopping:
			return
		case <-ticker.C:
			s.check()
		case event := <-events:
			s.handle(event)
		case <-failures: //nolint:errcheck // Every error means that events were lost.
			s.restart() // The lost events may have been those of new directories.
		}
	}
}

// check notices what raises no event, and sets up a watch that is missing.
func (s *Subtree) check() {
	switch {
	case s.dirs != nil && !s.dirs.areAt(s.top):
		s.restart()
	case s.dirs == nil && time.Now().After(s.retryAt):
		if s.attach() {
			s.markAll()
		}
	}
}

func (s *Subtree) restart() {
	s.detach()
	s.attach()
	s.markAll()
}

func (s *Subtree) attach() bool {
	dirs, err := watchDirs(s.top, s.leaveOut, s.addDir)
	if err != nil {
		s.giveUp(err)
		return false
	}
	s.dirs = dirs
	s.warned = false
	s.isActive.Store(true)
	return true
}

// giveUp frees all watches, since the user's other programs share their limit.
func (s *Subtree) giveUp(reason error) {
	s.detach()
	if errors.Is(reason, fs.ErrNotExist) {
		return // The scan says so, and each check looks whether the top is back.
	}
	s.retryAt = time.Now().Add(time.Minute)
	if !s.warned {
		s.warn(fmt.Errorf("cannot watch %s, and scans it on a timer instead: %w", s.top, withHint(reason)))
	}
	s.warned = true
}

func (s *Subtree) detach() {
	s.isActive.Store(false)
	if s.dirs != nil {
		_ = s.dirs.notify.Close()
		s.dirs = nil
	}
}

func (s *Subtree) handle(event fsnotify.Event) {
	name, err := filepath.Rel(s.dirs.top, event.Name)
	if err != nil {
		return
	}
	isRenaming := event.Has(fsnotify.Create | fsnotify.Remove | fsnotify.Rename)
	if name == "." {
		if isRenaming || !s.dirs.areAt(s.top) {
			s.restart()
		} else {
			s.mark(".")
		}
		return
	}
	isWatchedDir := s.dirs.byPath[name] != nil
	switch {
	case s.leaveOut(name, isWatchedDir) && s.leaveOut(name, true):
		return
	case isWatchedDir && !isRenaming:
		s.mark(name + "/.")
		return
	case event.Op != fsnotify.Write:
		// The name may stand for anything by now, whatever the event says.
		s.dirs.remove(name)
		if err := s.dirs.add(name); err != nil {
			s.giveUp(err)
			s.markAll()
		}
	}
	s.mark(name)
}
