//go:build !unix

package bundle

import "os/exec"

// killAsGroup leaves cmd as it is where there are no process groups.
func killAsGroup(*exec.Cmd) {}
