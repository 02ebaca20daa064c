//go:build !linux

package cluster

import "syscall"

// childAttributes leaves a daemon in our group, so that at least Ctrl-C ends it.
func childAttributes() *syscall.SysProcAttr { return nil }
