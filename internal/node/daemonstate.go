package node

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// daemonKey is set in the store while all that the node knows of others was
// learned by a daemon. A command that finds it set knows that the daemon has
// stopped, whereas a node that is worked only by commands is never "stopped".
const daemonKey = "run by a daemon"

// daemonState says whether a node is run by a daemon or by a command.
type daemonState struct {
	store   *store.Store
	started time.Time // zero in a command
}

// BecomeDaemon says that the node has been running since a time, and will go
// on. Call it before Run.
func (n *Node) BecomeDaemon(started time.Time) error {
	n.daemon.started = started
	return n.daemon.save()
}

func (d *daemonState) isRunning() bool { return !d.started.IsZero() }

// hasStopped reports whether this is a command on a node that relies on a daemon.
func (d *daemonState) hasStopped(tx *store.Tx) bool {
	return !d.isRunning() && store.Load[bool](tx, daemonKey)
}

// save records whether a daemon or a command now takes in the node's mail.
func (d *daemonState) save() error {
	return d.store.Update(func(tx *store.Tx) error {
		if store.Load[bool](tx, daemonKey) != d.isRunning() {
			store.Save(tx, daemonKey, d.isRunning())
		}
		return nil
	})
}
