package setsim

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// restoration says what is put back from a backup.
type restoration string

const (
	storeOnly      restoration = "store"            // the sets stay as they are
	storeAfterWipe restoration = "store-when-wiped" // as from the backup command, after a lost disk
	wholeState     restoration = "state"            // as from a copy of the state directory
)

func (h *host) backupDir() string {
	return filepath.Join(h.dir, "backups", fmt.Sprint(h.address().Node))
}

func (w *world) backUpAny() {
	h := w.anyHost()
	h.logf("%s is backed up", h)
	h.check(os.RemoveAll(h.backupDir()))
	h.check(os.MkdirAll(h.backupDir(), 0o750))
	entries, err := os.ReadDir(h.config.StateDir)
	h.check(err)
	for _, entry := range entries {
		h.check(h.backUp(entry))
	}
}

// backUp copies one entry of the state directory.
func (h *host) backUp(entry fs.DirEntry) error {
	from := h.config.InState(entry.Name())
	to := filepath.Join(h.backupDir(), entry.Name())
	switch {
	case entry.IsDir():
		return os.CopyFS(to, os.DirFS(from))
	case entry.Name() == "store.db":
		return h.node.Store.CopyTo(to) // The file is mostly a hole, which a plain copy would fill.
	}
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, content, 0o600)
}

func (w *world) restoreAny() {
	h := w.anyHost()
	what := pick(w, "what", storeOnly, storeAfterWipe, wholeState)
	savedStore, err := os.ReadFile(filepath.Join(h.backupDir(), "store.db"))
	if err != nil {
		w.events.Skip() // The host has no backup yet.
		return
	}
	h.logf("%s is restored: %s", h, what)
	h.check(h.node.Store.Close())
	if what != storeOnly {
		h.check(os.RemoveAll(h.config.StateDir))
	}
	if what == wholeState {
		h.check(os.CopyFS(h.config.StateDir, os.DirFS(h.backupDir())))
	} else {
		h.check(os.MkdirAll(h.config.StateDir, 0o750))
		h.check(os.RemoveAll(h.config.InState("store.db")))
		h.check(os.WriteFile(h.config.InState("store.db"), savedStore, 0o600))
	}
	h.start()
}
