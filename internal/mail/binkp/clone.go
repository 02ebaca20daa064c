package binkp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"time"
)

const (
	// cloneMemory is how long a machine that lost its session is remembered.
	cloneMemory = time.Minute
	// cloneRetry is how long a refused clone is told to wait. It is well within
	// cloneMemory, so that the problem stays visible for as long as both machines run.
	cloneRetry = 15 * time.Second
	maxClones  = 16
)

var errClone = errors.New("another machine is connected under this address; " +
	"stop one, or give it an address and a key of its own")

// A machine identifies a peer, to tell apart two that log in as one link. A clone of a
// running virtual machine has the same run ID, but not the same host.
type machine struct {
	run  string // random at each start; empty for other mailers
	host netip.Prefix
}

func (m machine) String() string {
	if m.host.IsSingleIP() {
		return m.host.Addr().String()
	}
	return m.host.String()
}

// A cloneDetector notices two machines that keep taking a link's kept-open session
// from each other. A peer that restarts or moves also replaces its session, but only
// once: the machine that it replaced never comes back.
type cloneDetector struct {
	replaced map[machine]time.Time // machines that lost the session, and when
	hosts    string                // the hosts of the last two machines that collided
	seen     time.Time             // when they collided
	// callBack is when to call the link even though it has an incoming session. A machine
	// that never calls us can only be detected in that way.
	callBack time.Time
}

// check returns errClone if the newer session must not replace the old one.
func (d *cloneDetector) check(old, newer *session, now time.Time) error {
	// The address that we dial may differ from the one that the peer calls from, so
	// hosts are compared only between two incoming calls.
	eitherDialled := old.called || newer.called
	sameMachine := old.peer == newer.peer || old.peer.run == newer.peer.run && eitherDialled
	if !old.keepOpen || !newer.keepOpen || sameMachine {
		return nil
	}
	if old.called {
		d.callBack = now
	}
	maps.DeleteFunc(d.replaced, func(_ machine, when time.Time) bool { return now.Sub(when) > cloneMemory })
	if _, cameBack := d.replaced[newer.peer]; cameBack {
		d.replaced[newer.peer] = now
		d.hosts = fmt.Sprintf("%s and %s", old.peer, newer.peer)
		d.seen = now
		if newer.called {
			d.planCallBack(now)
		}
		return errClone
	}
	if d.replaced == nil || len(d.replaced) >= maxClones {
		d.replaced = map[machine]time.Time{}
	}
	d.replaced[old.peer] = now
	return nil
}

// planCallBack schedules another call back if two machines have collided recently,
// whatever the result of the last one.
func (d *cloneDetector) planCallBack(now time.Time) {
	d.callBack = time.Time{}
	if d.current(now) != "" {
		d.callBack = now.Add(cloneRetry)
	}
}

// current names the hosts of two machines that have collided recently.
func (d *cloneDetector) current(now time.Time) string {
	if now.Sub(d.seen) > cloneMemory {
		return ""
	}
	return d.hosts
}
