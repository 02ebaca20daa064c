package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// StorePath returns the path of the store's file.
func StorePath(cfg *config.Config) string { return cfg.InState(config.StoreFile) }

// OpenStore opens the store in the config's state directory. Whoever holds it
// open owns the whole directory, so this also clears what a crash left there.
func OpenStore(cfg *config.Config) (*store.Store, error) {
	if err := durable.MkdirAll(cfg.StateDir, 0o750); err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	path := StorePath(cfg)
	st, err := store.Open(path, record.Rules{})
	if errors.Is(err, fs.ErrPermission) && hasWrongOwner(path) {
		return nil, fmt.Errorf("%[1]s belongs to another user than its directory; "+
			`run "sudo chown --reference=%[2]s %[1]s"`, path, cfg.StateDir)
	}
	if err != nil {
		return nil, err
	}
	if err := recreateDir(cfg.InState("tmp")); err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return st, nil
}

func recreateDir(dir string) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	return os.Mkdir(dir, 0o700)
}

// hasWrongOwner reports whether a file in a directory of ours belongs to another
// user, as it does when root has restored a backup there.
func hasWrongOwner(path string) bool {
	var file, dir syscall.Stat_t
	if err := syscall.Stat(path, &file); err != nil {
		return false
	}
	if err := syscall.Stat(filepath.Dir(path), &dir); err != nil {
		return false
	}
	return int(dir.Uid) == os.Geteuid() && file.Uid != dir.Uid
}
