package mirror

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// place identifies a directory across reboots. It stands in for a marker file,
// which would make a mirror differ from what it mirrors.
type place struct {
	Mount string `json:"mount"` // the top of its filesystem, or a bucket's endpoint
	fileio.Identity
}

func placeOf(dir string) (place, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return place{}, err
	}
	var here syscall.Stat_t
	if err := syscall.Stat(dir, &here); err != nil {
		return place{}, &fs.PathError{Op: "stat", Path: dir, Err: err}
	}
	identity, err := fileio.Identify(dir)
	return place{mountOf(dir, &here), identity}, err
}

func mountOf(dir string, here *syscall.Stat_t) string {
	var above syscall.Stat_t
	parent := filepath.Dir(dir)
	if parent == dir || syscall.Stat(parent, &above) != nil || above.Dev != here.Dev {
		return dir
	}
	return mountOf(parent, here)
}

func (d *directory) find(last place) (place, error) {
	const mend = "mount it, or run \"fnsrelay verify --repair\" to fill it anew where it is"
	now, err := placeOf(d.path)
	switch {
	case last == place{}:
		return now, err
	case errors.Is(err, fs.ErrNotExist):
		return now, errors.New("the directory is gone; " + mend)
	case err == nil && now.Inode != last.Inode && now.Mount != last.Mount && strings.HasPrefix(last.Mount, now.Mount):
		return now, fmt.Errorf("%s is not mounted; %s", last.Mount, mend)
	}
	return now, err
}

// Probe makes Status tell if the medium is out of reach, without writing to it.
func (m *Mirror) Probe() {
	m.writing.Lock()
	defer m.writing.Unlock()
	if _, err := m.medium.find(m.place); err != nil && !errors.Is(err, fs.ErrNotExist) {
		m.stalled.Store(&err)
	}
}

// locate makes a directory that has never been seen, and starts from zero in
// one that has been replaced.
func (m *Mirror) locate() error {
	now, err := m.medium.find(m.place)
	if errors.Is(err, fs.ErrNotExist) {
		if err = m.medium.create(); err == nil {
			now, err = m.medium.find(m.place)
		}
	}
	if err != nil || now == m.place {
		return err
	}
	if err := m.startAgain(func(remembered *memory) { remembered.Place, remembered.FoundEmpty = now, "" }); err != nil {
		return err
	}
	m.place, m.witnessed, m.witness = now, false, witness{}
	return nil
}

// startAgain puts the cursor back to zero, and only then notes why.
func (m *Mirror) startAgain(amend func(*memory)) error {
	m.cursor.Move(store.Cursor{})
	if err := m.cursor.Flush(); err != nil {
		return err
	}
	return m.remember(amend)
}

// Adopt takes the medium as it now is for the mirror, even if it was on
// another filesystem or has to be made.
func (m *Mirror) Adopt() error {
	m.writing.Lock()
	defer m.writing.Unlock()
	if _, err := m.medium.find(m.place); err != nil {
		m.place = place{}
	}
	return m.locate()
}
