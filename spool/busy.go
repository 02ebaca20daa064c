package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// ErrBusy means that another program holds the address's .bsy flag. Try again
// later.
var ErrBusy = errors.New("another program is working on this address's mail")

// Our .bsy flag is a hard link to a token file, which is synced once and is flocked
// while the flag is up. The flag therefore always has its content, even after a
// power cut, without an fsync each time. The flock shows whether its owner is alive.
const (
	tokenName = ".lock"
	tokenText = "This flag is stale unless its owner holds a flock on it.\n"
)

// maxBusyAge is the age at which another program's flag counts as stale. Mailers touch
// theirs every few minutes.
const maxBusyAge = 2 * time.Hour

// raiseFlag creates the .bsy, replacing a stale one.
func (s stem) raiseFlag() (lower func(), err error) {
	token, err := s.openToken()
	if err != nil {
		return nil, err
	}
	release := func() {
		// Close alone would leave the lock with a child that is between fork and exec.
		_ = unix.Flock(int(token.Fd()), unix.LOCK_UN)
		_ = token.Close()
	}
	if err = unix.Flock(int(token.Fd()), unix.LOCK_EX|unix.LOCK_NB); err == nil {
		err = s.linkFlag(token.Name())
	}
	if errors.Is(err, fs.ErrExist) {
		// We hold the flock, so a flag of our own kind is stale too.
		if state := stateOf(s.busy()); state == flagOurs || state == flagStale {
			_ = os.Remove(s.busy())
		}
		err = s.linkFlag(token.Name())
	}
	if err != nil {
		release()
		if errors.Is(err, fs.ErrExist) || errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrBusy
		}
		return nil, fmt.Errorf("%s: %w", s.busy(), err)
	}
	lower = func() {
		_ = os.Remove(s.busy())
		release()
	}
	if err := s.checkFlags(); err != nil {
		lower()
		return nil, err
	}
	return lower, nil
}

// checkFlags fails with ErrBusy while another program holds the .bsy, in
// whichever case it wrote the name.
func (s stem) checkFlags() error {
	for _, dir := range s.dirs() {
		for _, name := range spellings(filepath.Base(s.busy())) {
			if flag := filepath.Join(dir, name); stateOf(flag) == flagHeld {
				return fmt.Errorf("%s: %w", flag, ErrBusy)
			}
		}
	}
	return nil
}

func (s stem) openToken() (*os.File, error) {
	path := filepath.Join(s.folder(), tokenName)
	token, err := os.OpenFile(path, os.O_RDWR, 0)
	if !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	if err := durable.MkdirAll(s.folder(), dirMode); err != nil {
		return nil, err
	}
	err = writeAtomically(s.folder(), path, strings.NewReader(tokenText), durable.RenameNew)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR, 0)
}

func (s stem) linkFlag(token string) error {
	// Other programs judge a flag by its age.
	_ = unix.Utimes(token, nil)
	err := os.Link(token, s.busy())
	if err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// Some filesystems have no hard links.
	flag, err := os.OpenFile(s.busy(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	_, err = flag.WriteString(tokenText)
	if err = errors.Join(err, flag.Close()); err != nil {
		_ = os.Remove(s.busy())
	}
	return err
}

type flagState int

const (
	flagDown  flagState = iota
	flagOurs            // made by this package
	flagStale           // another program's, which is gone
	flagHeld            // another program's, which may be at work
)

func stateOf(flag string) flagState {
	info, err := os.Lstat(flag)
	if err != nil {
		return flagDown
	}
	// One that cannot be read is judged by its age alone.
	text, err := os.ReadFile(flag)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return flagDown
	case string(text) == tokenText:
		return flagOurs
	case time.Since(info.ModTime()) > maxBusyAge, namesDeadProcess(string(text)):
		return flagStale
	}
	return flagHeld
}

func namesDeadProcess(text string) bool {
	firstLine, _, _ := strings.Cut(text, "\n")
	pid, err := strconv.ParseInt(strings.TrimSpace(firstLine), 10, 32)
	return err == nil && pid > 0 && errors.Is(unix.Kill(int(pid), 0), unix.ESRCH)
}
