package binkp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"time"
)

// admit makes s the link's session, after stopping the previous one, or refuses it.
// The caller must run an admitted session. The session also serves those of the peer's
// other links that have none.
func (l *link) admit(s *session) error {
	l.admitMu.Lock()
	defer l.admitMu.Unlock()
	old, err := l.resolveCollision(s)
	if err != nil {
		s.stop(err)
		return err
	}
	if old != nil {
		old.stop(errSuperseded)
		<-old.ended
	}
	l.attach(s)
	for _, other := range s.authenticated[1:] {
		// Waiting for the lock could deadlock with a session whose peer lists the same
		// addresses in the opposite order.
		if other.admitMu.TryLock() {
			other.attach(s)
			other.admitMu.Unlock()
		}
	}
	return nil
}

// resolveCollision returns the session that s replaces, if there is one. It returns an
// error if s must be refused instead.
func (l *link) resolveCollision(s *session) (old *session, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil {
		return nil, nil
	}
	if err := l.clones.check(l.session, s, time.Now()); err != nil {
		const hint = "stop one, or give it an address and a key of its own"
		l.cloneErrors.report(fmt.Errorf("they are at %s; %s", l.clones.hosts, hint))
		return nil, err
	}
	if l.session.prevailsOver(s) {
		return nil, errSuperseded
	}
	return l.session, nil
}

// attach makes s the link's session, unless the link already has one.
func (l *link) attach(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		return
	}
	l.session = s
	s.served = append(s.served, l)
	now := time.Now()
	l.status.Connected = true
	l.status.TLS = !s.conn.peerKey.IsZero()
	l.status.Ours = s.peer.run != ""
	l.status.Since = now
	l.status.LastSession = now
	notify(l.reschedule)
}

// prevailsOver reports whether s stays when a newer session arrives on its link. Both
// nodes reach the same answer: if they call each other at once, the call placed by the
// lower address stays. A peer seldom calls while it has a session, so if it calls a
// second time we assume that it has lost s.
func (s *session) prevailsOver(newer *session) bool {
	weAreLower := newer.link.Local.Compare(newer.link.Address) < 0
	callsCrossed := s.called != newer.called
	placedByLower := s.called == weAreLower
	if !callsCrossed || !placedByLower || s.contested.Load() {
		return false
	}
	s.contested.Store(!newer.called)
	return true
}

const (
	// cloneMemory is how long a machine that lost its session is remembered.
	cloneMemory = time.Minute
	// cloneRetry is how long a refused clone is told to wait. It is well within
	// cloneMemory, so that the problem stays visible for as long as both machines run.
	cloneRetry = 15 * time.Second
	maxClones  = 16
)

var errClone = errors.New("another machine is connected under this address; stop one, or give it an address and a key of its own")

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

// current names the hosts of two machines that have clashed lately.
func (d *cloneDetector) current(now time.Time) string {
	if now.Sub(d.seen) > cloneMemory {
		return ""
	}
	return d.hosts
}
