// Package hook runs a program that the operator has configured, with a time
// limit and without a shell.
package hook

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// maxOutput is how much of the end of a program's output an error quotes.
const maxOutput = 500

// Run runs a program, given with its arguments, and adds env to its environment.
// At the time limit it kills the program and its children. An error ends with
// the last of what the program printed.
func Run(ctx context.Context, command, env []string, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()

	var output tail
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), isForDaemonOnly), env...)
	cmd.Stdout = &output
	cmd.Stderr = &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	// A program may leave a child running that still has its output open.
	cmd.WaitDelay = time.Second

	err := cmd.Run()
	if err == nil || errors.Is(err, exec.ErrWaitDelay) {
		return nil
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		err = fmt.Errorf("killed after %s", limit)
	}
	if text := output.String(); text != "" {
		return fmt.Errorf("%s: %w: %s", command[0], err, text)
	}
	return fmt.Errorf("%s: %w", command[0], err)
}

// isForDaemonOnly reports whether a variable is part of the daemon's own
// conversation with systemd.
func isForDaemonOnly(variable string) bool {
	return strings.HasPrefix(variable, "NOTIFY_SOCKET=") || strings.HasPrefix(variable, "WATCHDOG_")
}

// tail keeps the last maxOutput bytes that are written to it.
type tail struct{ kept []byte }

func (t *tail) Write(p []byte) (int, error) {
	t.kept = append(t.kept, p...)
	if extra := len(t.kept) - maxOutput; extra > 0 {
		t.kept = slices.Delete(t.kept, 0, extra)
	}
	return len(p), nil
}

// String returns the output as one line.
func (t *tail) String() string {
	text := strings.ToValidUTF8(string(t.kept), "?")
	return strings.Join(strings.Fields(text), " ")
}
