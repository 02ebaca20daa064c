package daemon

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// An instance is a node running under one config. All lasting state is in the
// store and the spool, so a reload stops one instance and starts the next, and
// no part of the node has to change its settings while it runs.
type instance struct {
	*node.Node
	binkp net.Listener // nil if the node answers no calls

	// These are set by start.
	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
	err    error // valid once done is closed
}

// newInstance binds the binkp port and builds the node, but starts nothing.
func (d *daemon) newInstance(cfg *config.Config) (*instance, error) {
	var listener net.Listener
	if cfg.BinkpListen != "" {
		var err error
		listener, err = net.Listen("tcp", cfg.BinkpListen)
		if err != nil {
			return nil, listenError("binkp", err)
		}
	}
	n, err := node.New(cfg, d.store, d.log, time.Now)
	if err == nil {
		err = n.BecomeDaemon(d.started)
	}
	if err != nil {
		closeListeners(listener)
		return nil, err
	}
	n.Inviter.AnswerJoins(d.noteJoin)
	d.level.Set(cfg.LogLevel)
	for _, warning := range cfg.Warnings() {
		d.log.Warn(warning)
	}
	// An external mailer that starts once we are ready expects the inbound to exist.
	if err := durable.MkdirAll(cfg.Spool.Inbound, 0o770); err != nil {
		d.log.Error("cannot make the inbound", "error", err)
	}
	return &instance{Node: n, binkp: listener}, nil
}

// start runs an instance in the background, and makes it the current one.
func (d *daemon) start(in *instance) {
	in.ctx, in.cancel = context.WithCancel(context.Background())
	in.done = make(chan struct{})
	go in.run()
	d.current.Store(in)
}

func (in *instance) run() {
	defer close(in.done)
	var sources sync.WaitGroup
	for _, source := range in.Sources {
		sources.Go(func() { source.Run(in.ctx) })
	}
	in.err = in.Run(in.ctx, in.binkp)
	in.cancel()
	sources.Wait()
}

func (in *instance) stop() error {
	in.cancel()
	<-in.done
	return in.err
}
