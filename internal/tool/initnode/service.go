package initnode

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// A Service is the account that the daemon runs under, and its directories.
type Service struct {
	UID, GID int
	StateDir string
	DataDir  string // what sources and mirrors are relative to
}

// PackagedService returns the service that the Debian package installs.
func PackagedService() (*Service, error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("setting up the system service needs root; run the command with sudo")
	}
	account, err := user.Lookup(config.ServiceUser)
	if err != nil {
		return nil, fmt.Errorf(`%w; install the fnsrelay package first, or run "useradd --system --user-group %s"`,
			err, config.ServiceUser)
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	service := &Service{UID: uid, GID: gid, StateDir: config.ServiceStateDir, DataDir: config.ServiceDataDir}
	return service, errors.Join(uidErr, gidErr)
}

func (s *Service) own(path string, a access) error {
	if a.daemonOwns {
		return os.Lchown(path, s.UID, s.GID)
	}
	return os.Lchown(path, -1, s.GID)
}

// The permission bits of one class of user.
const (
	mayRead  fs.FileMode = 0o4
	mayWrite fs.FileMode = 0o2
	mayEnter fs.FileMode = 0o1
)

// checkUsable refuses an existing path that the service could not use in the
// way that a describes. For the zero access, it need only be able to enter it.
func (s *Service) checkUsable(path string, a access) error {
	groupBits := a.serviceMode >> 3
	need := groupBits & (mayRead | mayEnter)
	hint := "chgrp %[1]s %[2]s && chmod g+rX %[2]s"
	switch {
	case a.daemonOwns:
		need |= mayWrite
		hint = "chown -R %[1]s: %[2]s"
	case need == 0:
		need = mayEnter
		hint = "chgrp %[1]s %[2]s && chmod g+x %[2]s"
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if s.permissions(info)&need != need {
		return fmt.Errorf(`the service's user cannot use %[2]s; choose another place, or run "`+hint+`"`,
			config.ServiceUser, path)
	}
	if parent := filepath.Dir(path); parent != path {
		return s.checkUsable(parent, access{})
	}
	return nil
}

// permissions returns the three bits of a file's mode that apply to the service.
func (s *Service) permissions(info fs.FileInfo) fs.FileMode {
	uid, gid := owner(info)
	switch {
	case uid == s.UID:
		return info.Mode() >> 6 & 0o7
	case gid == s.GID:
		return info.Mode() >> 3 & 0o7
	}
	return info.Mode() & 0o7
}
