//go:build unix

package bundle

import (
	"os/exec"
	"syscall"
)

// killAsGroup makes cancelling cmd end its children too, since an unpacker may
// be a script around the program that does the writing.
func killAsGroup(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
