package mirror

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// location identifies a backend across reboots, so that an unmounted disk or a
// replaced directory is noticed. A marker file would do the same, but it would
// make the mirror differ from its source.
type location struct {
	Mount string `json:"mount"` // a directory's mount point, or a bucket's endpoint
	fileio.Identity
}

func locationOf(dir string) (location, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return location{}, err
	}
	var stat syscall.Stat_t
	if err := syscall.Stat(dir, &stat); err != nil {
		return location{}, &fs.PathError{Op: "stat", Path: dir, Err: err}
	}
	identity, err := fileio.Identify(dir)
	return location{Mount: mountPoint(dir, &stat), Identity: identity}, err
}

// mountPoint returns the highest ancestor of dir that is on the same device.
func mountPoint(dir string, stat *syscall.Stat_t) string {
	parent := filepath.Dir(dir)
	if parent == dir {
		return dir
	}
	var parentStat syscall.Stat_t
	err := syscall.Stat(parent, &parentStat)
	if err != nil || parentStat.Dev != stat.Dev {
		return dir
	}
	return mountPoint(parent, stat)
}

// isUnmounted reports whether l is what shows through when the filesystem of
// last is not mounted: another directory, on a filesystem further up the tree.
func (l location) isUnmounted(last location) bool {
	return l.Inode != last.Inode && l.Mount != last.Mount && strings.HasPrefix(last.Mount, l.Mount)
}

// Probe makes State report a backend that is out of reach. It writes nothing.
func (m *Mirror) Probe() {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, err := m.backend.locate(m.location)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		m.writeErr.Store(&err)
	}
}

// Adopt accepts the backend as it is now, even if the directory used to be on
// another filesystem or has to be created again.
func (m *Mirror) Adopt() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, lost := m.backend.locate(m.location)
	if lost == nil {
		return m.locate()
	}
	m.location = location{}
	if err := m.locate(); err != nil {
		return err
	}
	// The mirror was stalled by the loss, which has now been accepted.
	m.writeErr.Store(nil)
	m.scrubErr.Store(nil)
	return nil
}

// locate makes sure that the backend is there. It creates a directory that has
// never been seen, and rewinds the cursor if the directory has been replaced.
func (m *Mirror) locate() error {
	current, err := m.backend.locate(m.location)
	if errors.Is(err, fs.ErrNotExist) {
		if err := m.backend.create(); err != nil {
			return err
		}
		current, err = m.backend.locate(m.location)
	}
	if err != nil || current == m.location {
		return err
	}
	if err := rewind(m.cursor); err != nil {
		return err
	}
	err = m.saved.update(func(state *savedState) {
		state.Location = current
		state.FoundEmpty = ""
	})
	if err != nil {
		return err
	}
	m.location = current
	m.safeMode.backendReplaced()
	return nil
}
