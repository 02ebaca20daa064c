package cluster

import "syscall"

// childAttributes makes a daemon end when this process does, for any reason.
// The daemon gets its own process group so that it misses a terminal's Ctrl-C.
// Otherwise Stop would send it a second signal, which ends it uncleanly.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
