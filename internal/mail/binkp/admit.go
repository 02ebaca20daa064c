package binkp

import (
	"fmt"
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
	l.status.IsFnsrelay = s.peer.run != ""
	l.status.KeptOpen = s.keepOpen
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
