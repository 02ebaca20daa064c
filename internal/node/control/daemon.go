package control

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// frozenAfter is how many seconds a daemon may leave a ping unanswered.
const frozenAfter = 5

var errFrozen = fmt.Errorf("the daemon is running but has not answered for %d seconds, so its state is unknown; "+
	`if it was suspended, continue it with "kill -CONT", and otherwise restart it`, frozenAfter)

// errHungUp is what becomes of an older daemon: it expects net/rpc, and closes
// the connection when it reads anything else.
var errHungUp = fmt.Errorf("%w, or is stopping; restart it", ErrUnsupported)

// openDaemon connects to the daemon in the config's state directory.
func openDaemon(ctx context.Context, cfg *config.Config) (*Client, error) {
	conn, err := dial(cfg)
	if errors.Is(err, syscall.EAGAIN) { // its queue of connections is full
		return nil, errFrozen
	}
	if err != nil {
		return nil, ErrNoDaemon
	}
	c, err := newClient(ctx, settingsOf(cfg), conn)
	if err != nil {
		return nil, err
	}
	c.Settings.HasDaemon = true
	go c.cancelIfFrozen()
	if err := c.hello(); err != nil {
		_ = c.Close()
		if errors.Is(err, errDisconnected) {
			return nil, errHungUp
		}
		return nil, err
	}
	return c, nil
}

// cancelIfFrozen pings the daemon for as long as the client is open, and fails
// all calls if a ping goes unanswered. It counts ticks and not time, so that a
// command which was itself suspended does not blame the daemon.
func (c *Client) cancelIfFrozen() {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	answered := make(chan struct{}, 1)
	ping := func() {
		_ = c.hello() // the command's own call reports a broken connection
		answered <- struct{}{}
	}
	go ping()
	for silentTicks := 0; silentTicks < frozenAfter; {
		select {
		case <-c.ctx.Done():
			return
		case <-tick.C:
		}
		select {
		case <-answered:
			silentTicks = 0
			go ping()
		default:
			silentTicks++
		}
	}
	c.cancel(errFrozen)
}

// OpenRunning connects to the daemon that was started on the config file at
// path, even if that file has become invalid since. The client's Settings are
// those that the daemon is using.
func OpenRunning(ctx context.Context, path string) (*Client, error) {
	for _, dir := range config.GuessStateDirs(path) {
		c, err := openDaemon(ctx, &config.Config{StateDir: dir})
		if errors.Is(err, ErrNoDaemon) {
			continue
		}
		if err != nil {
			return nil, err
		}
		active, err := routeConfig.call(c, none{})
		if err == nil && sameFile(active.Path, path) {
			c.Settings = active
			c.Settings.HasDaemon = true
			return c, nil
		}
		_ = c.Close()
		if err != nil {
			return nil, err
		}
	}
	return nil, ErrNoDaemon
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// A Reloader is a Host that can read its config file again.
type Reloader interface {
	// Reload returns once the new config is in use, or with the reason that it
	// was refused.
	Reload(context.Context) (refusal, err error)
}

type reloadResponse struct {
	Refusal string // empty if the new config is in use
}

func (h *nodeHandlers) reload(ctx context.Context, _ none) (reloadResponse, error) {
	host, ok := h.host.(Reloader)
	if !ok {
		return reloadResponse{}, ErrNoDaemon
	}
	refusal, err := host.Reload(ctx)
	if refusal != nil {
		return reloadResponse{Refusal: refusal.Error()}, err
	}
	return reloadResponse{}, err
}

// Reload has the daemon read its config file again. After a refusal, the daemon
// goes on with the old config.
func (c *Client) Reload() (refusal, err error) {
	response, err := routeReload.call(c, none{})
	if response.Refusal != "" {
		refusal = errors.New(response.Refusal)
	}
	return refusal, err
}
