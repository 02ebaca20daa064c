package watch

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/fsnotify/fsnotify"
)

// handleInTree handles an event when subdirectories are watched too.
func (w *Watcher) handleInTree(event fsnotify.Event) {
	if w.subdirs[event.Name] && event.Has(fsnotify.Remove|fsnotify.Rename) {
		// Start over, since the watches below it would go on reporting their old paths.
		w.detach()
		w.attach()
		w.markAll()
		return
	}
	if event.Has(fsnotify.Create) {
		if info, err := os.Lstat(event.Name); err == nil && info.IsDir() {
			w.watchSubdir(event.Name, w.markPath)
			return
		}
	}
	w.markPath(event.Name)
}

func (w *Watcher) markPath(path string) {
	if name, err := filepath.Rel(w.dir, path); err == nil {
		w.mark(name)
	}
}

// watchSubdir watches a subdirectory, and then calls found for the files that
// were already in it.
func (w *Watcher) watchSubdir(dir string, found func(path string)) {
	if strings.HasPrefix(filepath.Base(dir), ".") {
		return
	}
	if err := w.notify.Add(dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		w.log.Warn("cannot watch a subdirectory; its changes wait for the next scan",
			"dir", dir, "error", withHint(err))
	}
	w.subdirs[dir] = true
	w.descend(dir, found)
}

// descend watches the directories below dir, and calls found for each file.
func (w *Watcher) descend(dir string, found func(path string)) {
	listing, err := os.Open(dir)
	if err != nil {
		return // The next scan reports the error.
	}
	defer listing.Close()
	for err == nil {
		var entries []fs.DirEntry
		entries, err = listing.ReadDir(4096)
		for _, entry := range entries {
			path := dir + string(filepath.Separator) + entry.Name()
			if entry.IsDir() {
				w.watchSubdir(path, found)
			} else {
				found(path)
			}
		}
	}
}
