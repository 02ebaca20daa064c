package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// OwnerCommand is the hidden command that calls ServeAsOwner.
const OwnerCommand = "serve-as-owner"

// otherOwner returns the owner of the state directory if we are root and it is
// someone else, who could not use the files that we would make there.
func otherOwner(cfg *config.Config) (uid, gid int, ok bool) {
	var stat syscall.Stat_t
	if os.Geteuid() != 0 || syscall.Stat(cfg.StateDir, &stat) != nil {
		return 0, 0, false
	}
	return int(stat.Uid), int(stat.Gid), stat.Uid != 0
}

// CheckOwner refuses a daemon of root's on another user's state directory. It
// cannot hand over as a command does, since it may need root for its ports.
func CheckOwner(cfg *config.Config) error {
	if uid, _, ok := otherOwner(cfg); ok {
		return fmt.Errorf("%s belongs to another user, who could not use the files that root would leave there; "+
			"start the service, or use \"sudo -u '#%d' fnsrelay run\"", cfg.StateDir, uid)
	}
	return nil
}

// pipes is a process's input and output as one connection.
type pipes struct {
	io.Reader
	io.WriteCloser
}

// startAsOwner leaves the node to a second process, so that this one stays
// root for the operator's own files.
func startAsOwner(cfg *config.Config) (conn io.ReadWriteCloser, wait func() error, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, nil, err
	}
	cmd := exec.Command(self, "--config", cfg.Path, OwnerCommand)
	cmd.Stderr = os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, nil, err
	}
	return pipes{out, in}, cmd.Wait, cmd.Start()
}

// ServeAsOwner becomes the owner of the state directory and serves one Session
// on standard input and output.
func ServeAsOwner(ctx context.Context, cfg *config.Config) error {
	if _, err := BecomeOwner(cfg); err != nil {
		return err
	}
	return serveStandalone(ctx, cfg, pipes{os.Stdin, os.Stdout})
}

// BecomeOwner gives up root for good, to be the user who owns the state
// directory and so runs the daemon. It reports whether there was such a user.
func BecomeOwner(cfg *config.Config) (bool, error) {
	uid, gid, ok := otherOwner(cfg)
	if !ok {
		return false, nil
	}
	if err := errors.Join(syscall.Setgroups(groupsOf(uid, gid)), syscall.Setgid(gid), syscall.Setuid(uid)); err != nil {
		return false, fmt.Errorf("becoming the owner of %s: %w", cfg.StateDir, err)
	}
	return true, adoptHome(uid)
}

// adoptHome sets HOME as the daemon has it, so that the same credentials file is found.
func adoptHome(uid int) error {
	if owner, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return os.Setenv("HOME", owner.HomeDir)
	}
	return nil
}

func groupsOf(uid, gid int) []int {
	groups := []int{gid}
	if owner, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		ids, _ := owner.GroupIds()
		for _, id := range ids {
			if group, err := strconv.Atoi(id); err == nil {
				groups = append(groups, group)
			}
		}
	}
	return groups
}
