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

// standalone is the Host of a command that finds no daemon.
type standalone struct {
	node    *node.Node
	ctx     context.Context
	connect sync.Once
	running sync.WaitGroup
}

// serveStandalone opens the node for one connection. If it cannot, the client
// learns why from its first call.
func serveStandalone(ctx context.Context, cfg *config.Config, conn io.ReadWriteCloser) error {
	st, err := node.OpenStore(cfg)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; run this as the user that owns %s, or with sudo", err, cfg.StateDir)
	}
	if err != nil {
		serveConn(ctx, conn, &Session{failure: err})
		return nil
	}
	defer st.Close()
	// The command prints what matters; a log would say it twice.
	n, err := node.New(cfg, st, logging.New(os.Stderr, slog.LevelError), time.Now)
	if err != nil {
		serveConn(ctx, conn, &Session{failure: err})
		return nil
	}
	ctx, stop := context.WithCancel(ctx)
	host := &standalone{node: n, ctx: ctx}
	serveConn(ctx, conn, &Session{host: host})
	stop()
	host.running.Wait()
	select {
	case err := <-st.Damage():
		return err
	default:
		return n.Flush()
	}
}

func (s *standalone) Use() (*node.Node, context.Context, func()) { return s.node, s.ctx, func() {} }

// Connect works the links for as long as the command lasts.
func (s *standalone) Connect() {
	s.connect.Do(func() {
		var listener net.Listener
		if address := s.node.Config.BinkpListen; address != "" {
			var err error
			if listener, err = net.Listen("tcp", address); err != nil {
				s.node.Log.Error("cannot answer calls", "error", err)
			}
		}
		s.running.Go(func() {
			if err := s.node.Run(s.ctx, listener); err != nil {
				s.node.Log.Error("working the links", "error", err)
			}
		})
	})
}

func (s *standalone) Report() (status.Report, error) {
	for _, m := range s.node.Mirrors {
		m.Probe()
	}
	if err := s.node.ReviewBootstrap(); err != nil {
		return status.Report{}, err
	}
	return s.node.Report()
}
