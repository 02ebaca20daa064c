package control

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

const socketName = "control.sock"

// socketAddress returns a path to the socket that fits the 108 bytes of a Unix
// address, however deep the state directory lies. It is valid until release.
func socketAddress(cfg *config.Config) (address *net.UnixAddr, release func()) {
	const longestPath = 99
	address = &net.UnixAddr{Name: cfg.InState(socketName)}
	if len(address.Name) <= longestPath {
		return address, func() {}
	}
	dir, err := os.Open(cfg.StateDir)
	if err != nil {
		return address, func() {}
	}
	address.Name = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName)
	return address, func() { _ = dir.Close() }
}

func dial(cfg *config.Config) (net.Conn, error) {
	address, release := socketAddress(cfg)
	defer release()
	return net.Dial("unix", address.Name)
}

// DaemonRuns reports whether a daemon listens on the config's socket.
func DaemonRuns(cfg *config.Config) bool {
	conn, err := dial(cfg)
	if err != nil {
		return false
	}
	_ = conn.Close()
	return true
}

// socket is a listener that removes its file when it is closed.
type socket struct {
	net.Listener
	path string
}

func (s socket) Close() error {
	removeErr := os.Remove(s.path)
	return errors.Join(removeErr, s.Listener.Close())
}

// Listen opens the control socket, for the daemon's user alone. The caller must
// have the store open, so a socket that is already there is a dead daemon's.
func Listen(cfg *config.Config) (net.Listener, error) {
	path := cfg.InState(socketName)
	_ = os.Remove(path)
	address, release := socketAddress(cfg)
	defer release()
	listener, err := net.ListenUnix("unix", address)
	if err != nil {
		return nil, fmt.Errorf("the control socket: %w", err)
	}
	listener.SetUnlinkOnClose(false) // the address may no longer be valid by then
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return socket{listener, path}, nil
}

// Serve serves the API on each connection until ctx ends. It then closes the
// listener and waits for the calls in progress.
func Serve(ctx context.Context, listener net.Listener, host Host) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	sessions.Go(func() {
		<-ctx.Done()
		_ = listener.Close()
	})
	for {
		conn, err := listener.Accept()
		if err == nil {
			sessions.Go(func() { ServeStream(ctx, conn, host) })
			continue
		}
		// The likely cause is a lack of file descriptors, which passes.
		select {
		case <-ctx.Done():
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
}
