package initnode

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// A Service is the account that the daemon runs under, and its directories.
type Service struct {
	UID, GID  int
	Groups    []uint32 // the further groups of the user
	StateDir  string
	DataDir   string // what sources and mirrors are relative to
	DropInDir string // for additions to the unit; empty if there is no sandbox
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
	service := &Service{
		UID:       uid,
		GID:       gid,
		StateDir:  config.ServiceStateDir,
		DataDir:   config.ServiceDataDir,
		DropInDir: config.ServiceDropInDir,
	}
	groups, _ := account.GroupIds()
	for _, group := range groups {
		if id, err := strconv.ParseUint(group, 10, 32); err == nil {
			service.Groups = append(service.Groups, uint32(id))
		}
	}
	return service, errors.Join(uidErr, gidErr)
}

func (s *Service) own(path string, a access) error {
	if a.daemonOwns {
		return os.Lchown(path, s.UID, s.GID)
	}
	return os.Lchown(path, -1, s.GID)
}

// openSandbox lets the unit write in the directories, unless it may already. systemd
// reads the file when the unit is enabled.
func (b *builder) openSandbox(dirs []string) {
	if b.service == nil || b.service.DropInDir == "" {
		return
	}
	var settings string
	for _, dir := range slices.Compact(dirs) {
		if !config.ServiceMayWrite(b.service.DropInDir, dir) {
			// With "-", a missing mount does not keep the unit from starting.
			settings += fmt.Sprintf("ReadWritePaths=%q\n", "-"+strings.ReplaceAll(dir, "%", "%%"))
		}
	}
	if settings == "" {
		return
	}
	path := filepath.Join(b.service.DropInDir, "paths.conf")
	for number := 2; exists(path); number++ {
		path = filepath.Join(b.service.DropInDir, fmt.Sprintf("paths-%d.conf", number))
	}
	b.makeDir(b.service.DropInDir, shared)
	b.createFile(path, []byte("# Written by fnsrelay for the directories in its config.\n[Service]\n"+settings), public)
	b.notef("Wrote %s, which lets the service write to its directories.", path)
}
