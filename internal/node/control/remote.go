package control

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"syscall"
	"time"
)

// OpenRemote starts a remote shell that runs GatewayCommand, and connects to the
// node behind it. If the shell exits first, the error wraps its *exec.ExitError.
func OpenRemote(ctx context.Context, shell *exec.Cmd, request RemoteRequest) (*Client, error) {
	in, inErr := shell.StdinPipe()
	out, outErr := shell.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return nil, err
	}
	if err := shell.Start(); err != nil {
		return nil, err
	}
	stop := func() { _ = shell.Process.Signal(syscall.SIGTERM) }
	wait := func() error {
		const patience = 30 * time.Second // A node without a daemon has to close its store.
		_ = in.Close()
		// The shell cannot exit while it has output that nobody reads.
		go func() { _, _ = io.Copy(io.Discard, out) }()
		defer time.AfterFunc(patience, stop).Stop()
		return shell.Wait()
	}

	finishGreeting := context.AfterFunc(ctx, func() {
		stop()
		_ = out.Close()
	})
	reader := bufio.NewReader(out)
	settings, err := greet(reader, in, request)
	if !finishGreeting() {
		_ = wait()
		return nil, errInterrupted
	}
	if err != nil {
		if exitErr := wait(); exitErr != nil && errors.Is(err, errNoGreeting) {
			return nil, exitErr
		}
		return nil, err
	}
	c, err := newClient(ctx, settings, pipes{reader, in})
	if err != nil {
		_ = wait()
		return nil, err
	}
	c.isRemote = true
	c.wait = wait
	return c, nil
}

var errNoGreeting = errors.New("the remote shell ended without an answer")

// greet sends the request to a gateway, and reads its answer.
func greet(from *bufio.Reader, to io.Writer, request RemoteRequest) (settings Settings, err error) {
	_ = gob.NewEncoder(to).Encode(request) // If the shell has exited, its status says more.
	line, _ := from.ReadSlice('\n')
	if len(line) == 0 {
		return settings, errNoGreeting
	}
	if string(line) != gatewayGreeting {
		return settings, fmt.Errorf("the answer starts with %.60q, and not with %q; "+
			"see that the login scripts there print nothing, and that both sides have the same version", line, gatewayGreeting)
	}
	err = gob.NewDecoder(from).Decode(&settings)
	return settings, err
}
