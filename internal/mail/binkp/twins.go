package binkp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"time"
)

const (
	// twinMemory is how long a machine that lost its session is known again.
	twinMemory = time.Minute
	// twinRetry is how long it is told to stay away. It is well within
	// twinMemory, so that the problem shows for as long as both run.
	twinRetry = 15 * time.Second
	maxTwins  = 16
)

var errTwin = errors.New("another machine is connected under this address; stop one, or give it an address and a key of its own")

// A machine tells apart the peers that log in as one link. A copy made of a
// running machine has the same run, but not the same host.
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

// twins notices two machines that take a kept-open session from each other. A
// peer that restarts or moves takes it only once, and the loser never returns.
type twins struct {
	ousted map[machine]time.Time
	hosts  string // of the last two
	seen   time.Time
	// callBack is when to call though the peer's own call is up. A machine that
	// waits to be called has no other way to return.
	callBack time.Time
}

// check returns errTwin if the newer session must not replace the old one.
func (t *twins) check(old, newer *session, now time.Time) error {
	// Our call and the peer's need not use the same IP address of its.
	sameMachine := old.peer == newer.peer || old.peer.run == newer.peer.run && (old.called || newer.called)
	if !old.keepOpen || !newer.keepOpen || sameMachine {
		return nil
	}
	if old.called {
		t.callBack = now
	}
	maps.DeleteFunc(t.ousted, func(_ machine, when time.Time) bool { return now.Sub(when) > twinMemory })
	if _, returns := t.ousted[newer.peer]; returns {
		t.ousted[newer.peer] = now
		t.hosts, t.seen = fmt.Sprintf("%s and %s", old.peer, newer.peer), now
		if newer.called {
			t.planCallBack(now)
		}
		return errTwin
	}
	if t.ousted == nil || len(t.ousted) >= maxTwins {
		t.ousted = map[machine]time.Time{}
	}
	t.ousted[old.peer] = now
	return nil
}

// planCallBack follows a call back with another for as long as both machines
// are about, whatever came of it.
func (t *twins) planCallBack(now time.Time) {
	t.callBack = time.Time{}
	if t.current(now) != "" {
		t.callBack = now.Add(twinRetry)
	}
}

// current names the hosts of two machines that have clashed lately.
func (t *twins) current(now time.Time) string {
	if now.Sub(t.seen) > twinMemory {
		return ""
	}
	return t.hosts
}
