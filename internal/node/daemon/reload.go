package daemon

import (
	"context"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// Reload asks for a reload on behalf of a command, and waits for the outcome.
func (d *daemon) Reload(ctx context.Context) (refusal, err error) {
	return request(ctx, d.reloadRequests)
}

// request hands a request to supervise, and waits for the outcome.
func request(ctx context.Context, requests chan<- chan<- error) (refusal, err error) {
	outcome := make(chan error, 1)
	select {
	case requests <- outcome:
	case <-ctx.Done():
	}
	select {
	case refusal = <-outcome:
		return refusal, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// reload reads the config file again. If the new config is refused, the old one
// stays in use. It returns err only if the old one cannot be started again either.
func (d *daemon) reload() (refusal, err error) {
	notify(reloading())
	old := d.current.Load()
	cfg, refusal := config.Load(old.Config.Path)
	if refusal == nil && needsRestart(old.Config, cfg) {
		refusal = errors.New("a change of state_dir, [http] or [admin] needs a restart")
	}
	if refusal == nil {
		refusal, err = d.replace(old, cfg)
	}
	d.reloadErr.Store(&refusal)
	if refusal != nil {
		d.log.Error("not reloaded; the old config stays in force", "error", refusal)
	} else {
		d.log.Info("reloaded", "links", len(cfg.Links), "mirrors", len(cfg.Mirrors))
	}
	if err == nil {
		notify(reloaded(refusal))
	}
	return refusal, err
}

func needsRestart(old, cfg *config.Config) bool {
	return cfg.StateDir != old.StateDir || cfg.HTTPListen != old.HTTPListen || cfg.AdminListen != old.AdminListen
}

// replace stops an instance and starts one with the new config or, failing that,
// with the old config again.
func (d *daemon) replace(old *instance, cfg *config.Config) (refusal, err error) {
	old.cancel() // so that commands which wait for other nodes release the lock
	d.swapping.Lock()
	defer d.swapping.Unlock()
	if err := old.stop(); err != nil {
		d.log.Warn("stopping for a reload", "error", err)
	}
	next, refusal := d.newInstance(cfg)
	if refusal != nil {
		next, err = d.newInstance(old.Config)
		if err != nil {
			return refusal, err
		}
	}
	d.start(next)
	return refusal, nil
}
