// Package daemon runs a node as a service: its listeners, its control socket,
// reloading, and what systemd wants to hear.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/logging"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/internal/view/admin"
	"github.com/fnsrelay/fnsrelay/internal/view/serve"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

type daemon struct {
	store   *store.Store
	log     *slog.Logger
	level   slog.LevelVar
	started time.Time

	// swapping is held for reading by every command, and for writing while one
	// generation gives way to the next.
	swapping  sync.RWMutex
	current   atomic.Pointer[generation]
	reloadErr atomic.Pointer[error]
	// reloadAsked takes a channel for the outcome: a refusal, or nil.
	reloadAsked chan chan<- error
}

// Run serves until ctx ends or the store proves damaged. Each value from
// reloads makes it read the config file again.
func Run(ctx context.Context, cfg *config.Config, reloads <-chan os.Signal) error {
	defer reserveHeadroom()()
	d := &daemon{started: time.Now(), reloadAsked: make(chan chan<- error)}
	d.log = logging.New(os.Stderr, &d.level)
	var err error
	if d.store, err = d.openStore(ctx, cfg); errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer d.store.Close()

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if err := d.start(cfg); err != nil {
		return err
	}
	servers, ctx := errgroup.WithContext(ctx)
	if err = d.listen(ctx, cfg, servers); err == nil {
		d.log.Info("ready", "address", cfg.Addresses[0], "version", version.String(), "links", len(cfg.Links))
		notify(ready)
		servers.Go(func() error { return d.feedWatchdog(ctx) })
		err = d.supervise(ctx, reloads)
	}
	notify(stopping)
	stop()
	err = errors.Join(err, servers.Wait(), d.current.Load().stop())
	if err == nil {
		d.log.Info("stopped")
	}
	return err
}

// openStore waits for a command that has the store, but not for another daemon.
func (d *daemon) openStore(ctx context.Context, cfg *config.Config) (*store.Store, error) {
	for {
		st, err := node.OpenStore(cfg)
		if !errors.Is(err, store.ErrLocked) {
			return st, err
		}
		if control.DaemonRuns(cfg) {
			return nil, fmt.Errorf("fnsrelay is already running on %s", cfg.StateDir)
		}
		d.log.Warn("waiting for a command to finish with the store", "state_dir", cfg.StateDir)
		notify(needMoreTime)
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// listen starts the servers that outlast a reload. The control socket is last,
// so a daemon that answers there answers everywhere.
func (d *daemon) listen(ctx context.Context, cfg *config.Config, servers *errgroup.Group) error {
	if cfg.HTTPListen != "" {
		listener, err := serve.Listen(ctx, cfg.HTTPListen)
		if err != nil {
			return listenError("http", err)
		}
		servers.Go(func() error { return serve.Serve(ctx, listener, (*records)(d), d.log) })
	}
	if cfg.AdminListen != "" {
		listener, err := net.Listen("tcp", cfg.AdminListen)
		if err != nil {
			return listenError("admin", err)
		}
		servers.Go(func() error { return admin.Serve(ctx, listener, d.Report, d.log) })
	}
	socket, err := control.Listen(cfg)
	if err != nil {
		return err
	}
	servers.Go(func() error { return control.Serve(ctx, socket, d) })
	return nil
}

func listenError(table string, err error) error {
	return fmt.Errorf("%w; free that address, or change listen in [%s]", err, table)
}

func (d *daemon) supervise(ctx context.Context, reloads <-chan os.Signal) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-d.store.Damage():
			return err
		case <-d.current.Load().done:
			return errors.New("the node stopped by itself")
		case <-reloads:
			if _, err := d.reload(); err != nil {
				return err
			}
		case outcome := <-d.reloadAsked:
			refusal, err := d.reload()
			if err != nil {
				return err
			}
			outcome <- refusal
		}
	}
}

// Use lends the current node to a command. A reload ends the context, and then
// waits for the release.
func (d *daemon) Use() (n *node.Node, running context.Context, release func()) {
	d.swapping.RLock()
	g := d.current.Load()
	return g.Node, g.ctx, d.swapping.RUnlock
}

// Connect has nothing to do: a daemon works its links all the time.
func (d *daemon) Connect() {}

// Report is the node's, with what only the daemon knows.
func (d *daemon) Report() (status.Report, error) {
	report, err := d.current.Load().Report()
	if failure := d.reloadErr.Load(); failure != nil && *failure != nil {
		report.Warnings = append(report.Warnings, fmt.Sprint("the last reload failed, so the config before it is in force: ", *failure))
	}
	return report, err
}
