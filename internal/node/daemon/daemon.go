// Package daemon runs a node as a service. It owns the node's listeners and
// control socket, reloads its config, and reports its state to systemd.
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

	// swapping is held for reading by every command, and for writing while a
	// reload replaces the current instance.
	swapping  sync.RWMutex
	current   atomic.Pointer[instance]
	reloadErr atomic.Pointer[error]
	// reloadRequests carries a channel for each reload's outcome: a refusal, or nil.
	reloadRequests chan chan<- error
	// relinkRequests does the same for relinks.
	relinkRequests chan chan<- error
	// joins is signalled when an invited node has joined.
	joins chan struct{}
}

// Run serves until ctx ends or the store proves damaged. Each value from
// reloads makes it read the config file again.
func Run(ctx context.Context, cfg *config.Config, reloads <-chan os.Signal) error {
	defer reserveHeadroom()()
	d := &daemon{
		started:        time.Now(),
		reloadRequests: make(chan chan<- error),
		relinkRequests: make(chan chan<- error),
		joins:          make(chan struct{}, 1),
	}
	d.log = logging.New(os.Stderr, &d.level)
	st, err := d.openStore(ctx, cfg)
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}
	defer st.Close()
	d.store = st

	bound, err := d.startUp(ctx, cfg)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	servers, ctx := errgroup.WithContext(ctx)
	d.serve(ctx, bound, servers)
	d.log.Info("ready", "address", cfg.Addresses[0], "version", version.String(), "links", len(cfg.Links))
	notify(ready)
	servers.Go(func() error { return d.feedWatchdog(ctx) })

	superviseErr := d.supervise(ctx, reloads)
	notify(stopping)
	stop()
	serversErr := servers.Wait()
	nodeErr := d.current.Load().stop()
	if err := errors.Join(superviseErr, serversErr, nodeErr); err != nil {
		return err
	}
	d.log.Info("stopped")
	return nil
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

// listeners holds the sockets that outlast a reload. One that is not configured is nil.
type listeners struct {
	http, admin, control net.Listener
}

func closeListeners(all ...net.Listener) {
	for _, listener := range all {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

// startUp binds every socket, and only then starts the node. A daemon that cannot
// have its ports therefore exits without having called a link or written to a
// mirror, and no outgoing call can take one of those ports as its source port.
func (d *daemon) startUp(ctx context.Context, cfg *config.Config) (bound listeners, err error) {
	defer func() {
		if err != nil {
			closeListeners(bound.http, bound.admin)
		}
	}()
	if cfg.HTTPListen != "" {
		bound.http, err = serve.Listen(ctx, cfg.HTTPListen)
		if err != nil {
			return bound, listenError("http", err)
		}
	}
	if cfg.AdminListen != "" {
		bound.admin, err = net.Listen("tcp", cfg.AdminListen)
		if err != nil {
			return bound, listenError("admin", err)
		}
	}
	first, err := d.newInstance(cfg)
	if err != nil {
		return bound, err
	}
	// The control socket is last, so that its presence shows that the ports are bound.
	bound.control, err = control.Listen(cfg)
	if err != nil {
		closeListeners(first.binkp)
		return bound, err
	}
	d.start(first)
	return bound, nil
}

// serve starts a server on each listener. Each closes its listener when ctx ends.
func (d *daemon) serve(ctx context.Context, bound listeners, servers *errgroup.Group) {
	if bound.http != nil {
		servers.Go(func() error { return serve.Serve(ctx, bound.http, (*records)(d), d.log) })
	}
	if bound.admin != nil {
		servers.Go(func() error { return admin.Serve(ctx, bound.admin, d.Report, d.log) })
	}
	servers.Go(func() error {
		control.Serve(ctx, bound.control, d)
		return nil
	})
}

func listenError(table string, err error) error {
	return fmt.Errorf("%w; free that address, or change listen in [%s]", err, table)
}

// supervise carries out reloads and relinks until ctx ends or the node fails.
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
		case outcome := <-d.reloadRequests:
			refusal, err := d.reload()
			if err != nil {
				return err
			}
			outcome <- refusal
		case <-d.joins:
			if _, err := d.relink(); err != nil {
				return err
			}
		case outcome := <-d.relinkRequests:
			refusal, err := d.relink()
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
	current := d.current.Load()
	return current.Node, current.ctx, d.swapping.RUnlock
}

// Connect has nothing to do: a daemon's links are always running.
func (d *daemon) Connect() {}

// Report returns the node's report, with a warning if the last reload failed.
func (d *daemon) Report() (status.Report, error) {
	report, err := d.current.Load().Report()
	if failure := d.reloadErr.Load(); failure != nil && *failure != nil {
		warning := fmt.Sprint("the last reload failed, so the config before it is in force: ", *failure)
		report.Warnings = append(report.Warnings, warning)
	}
	return report, err
}
