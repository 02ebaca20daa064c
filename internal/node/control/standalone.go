package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/logging"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// openStandalone opens the node for this one command, and connects to it.
func openStandalone(ctx context.Context, cfg *config.Config) (*Client, error) {
	stream, wait, err := startStandalone(ctx, cfg)
	if err != nil {
		return nil, err
	}
	c, err := newClient(ctx, settingsOf(cfg), stream)
	if err != nil {
		_ = wait()
		return nil, err
	}
	c.wait = wait
	if err := c.hello(); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

func startStandalone(ctx context.Context, cfg *config.Config) (stream io.ReadWriteCloser, wait func() error, err error) {
	if _, _, ok := otherOwner(cfg); ok {
		return startAsOwner(cfg)
	}
	clientEnd, nodeEnd := net.Pipe()
	done := make(chan error, 1)
	go func() { done <- serveStandalone(ctx, cfg, nodeEnd) }()
	return clientEnd, func() error { return <-done }, nil
}

// serveStandalone opens the node and serves one client. If the node cannot be
// opened, the client gets the reason as the result of its first call.
func serveStandalone(ctx context.Context, cfg *config.Config, stream io.ReadWriteCloser) error {
	st, err := node.OpenStore(cfg)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; run this as the user that owns %s, or with sudo", err, cfg.StateDir)
	}
	if err != nil {
		refuseStream(ctx, stream, err)
		return nil
	}
	defer st.Close()
	// Only errors are logged, since the command prints the rest itself.
	n, err := node.New(cfg, st, logging.New(os.Stderr, slog.LevelError), time.Now)
	if err != nil {
		refuseStream(ctx, stream, err)
		return nil
	}
	ctx, stop := context.WithCancel(ctx)
	host := &standalone{node: n, ctx: ctx}
	ServeStream(ctx, stream, host)
	stop()
	host.running.Wait()
	select {
	case err := <-st.Damage():
		return err
	default:
		return n.Flush()
	}
}

// standalone is the Host of a command that finds no daemon.
type standalone struct {
	node    *node.Node
	ctx     context.Context
	connect sync.Once
	running sync.WaitGroup
}

func (s *standalone) Use() (n *node.Node, running context.Context, release func()) {
	return s.node, s.ctx, func() {}
}

// Connect runs the links for as long as the command lasts.
func (s *standalone) Connect() { s.connect.Do(s.startLinks) }

func (s *standalone) startLinks() {
	var listener net.Listener
	if address := s.node.Config.BinkpListen; address != "" {
		var err error
		listener, err = net.Listen("tcp", address)
		if err != nil {
			s.node.Log.Error("cannot answer calls", "error", err)
		}
	}
	s.running.Go(func() {
		if err := s.node.Run(s.ctx, listener); err != nil {
			s.node.Log.Error("working the links", "error", err)
		}
	})
}

// Report first makes the checks that a daemon would have made in the background.
func (s *standalone) Report() (status.Report, error) {
	for _, m := range s.node.Mirrors {
		m.Probe()
	}
	if err := s.node.Bootstrap.Review(); err != nil {
		return status.Report{}, err
	}
	return s.node.Report()
}
