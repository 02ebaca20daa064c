package serve

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"
)

// Listen opens a TCP listener for Serve. The Player makes a connection for
// each request, so Listen turns off two defaults that cost time per connection:
// keep-alive probes, which our timeouts make needless, and multipath TCP.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: deferAccept}
	config.SetMultipathTCP(false)
	return config.Listen(ctx, "tcp", address)
}

// retryingListener waits out a shortage of file descriptors or memory, which
// fasthttp would treat as a fatal error.
type retryingListener struct {
	net.Listener
	log *slog.Logger
}

func (l retryingListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errno, _ := errors.AsType[syscall.Errno](err); !isShortage(errno) {
			return conn, err
		}
		l.log.Warn("FNS server cannot accept connections for now", "error", err)
		time.Sleep(100 * time.Millisecond)
	}
}

func isShortage(errno syscall.Errno) bool {
	return errno == syscall.EMFILE || errno == syscall.ENFILE || errno == syscall.ENOBUFS || errno == syscall.ENOMEM
}

// connections tracks the open connections so that they can be closed, since
// fasthttp's shutdown leaves the busy ones running.
type connections struct {
	mu     sync.Mutex
	open   map[net.Conn]struct{}
	served sync.WaitGroup
}

func (c *connections) track(conn net.Conn, state fasthttp.ConnState) {
	switch state {
	case fasthttp.StateNew:
		c.mu.Lock()
		defer c.mu.Unlock()
		c.open[conn] = struct{}{}
		c.served.Add(1)
	case fasthttp.StateClosed:
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.open, conn)
		c.served.Done()
	}
}

// closeAll closes every connection, and waits for their handlers to return.
func (c *connections) closeAll() {
	c.mu.Lock()
	for conn := range c.open {
		_ = conn.Close()
	}
	c.mu.Unlock()
	c.served.Wait()
}
