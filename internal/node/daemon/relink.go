package daemon

import (
	"context"
	"reflect"
)

// Relink asks for a relink on behalf of a command, and waits for the outcome.
func (d *daemon) Relink(ctx context.Context) error {
	refusal, err := request(ctx, d.relinkRequests)
	if err != nil {
		return err
	}
	return refusal
}

// noteJoin asks for a relink without waiting, since a relink waits for the mailer,
// which is the caller.
func (d *daemon) noteJoin() {
	select {
	case d.joins <- struct{}{}:
	default:
	}
}

// relink is a reload that takes in only the nodes that have joined or been retired.
func (d *daemon) relink() (refusal, err error) {
	old := d.current.Load()
	cfg, refusal := old.Config.WithInvited()
	if refusal == nil && !reflect.DeepEqual(cfg.Links, old.Config.Links) {
		refusal, err = d.replace(old, cfg)
	}
	if refusal != nil {
		d.log.Error("cannot change the links to invited nodes", "error", refusal)
	}
	return refusal, err
}
