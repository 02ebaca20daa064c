package binkp

import (
	"fmt"
	"time"
)

// admit makes s the link's session, once the one before it has ended, or
// refuses it. Unless it refuses, s must be run. It becomes the session of its
// other links too, as far as those have none.
func (l *link) admit(s *session) error {
	l.admitted.Lock()
	defer l.admitted.Unlock()
	old, err := l.settleClash(s)
	if err != nil {
		s.stop(err)
		return err
	}
	if old != nil {
		old.stop(errSuperseded)
		<-old.ended
	}
	l.join(s)
	for _, other := range s.proven[1:] {
		// Waiting could deadlock with a call that lists the addresses the other way round.
		if other.admitted.TryLock() {
			other.join(s)
			other.admitted.Unlock()
		}
	}
	return nil
}

// settleClash returns the session that has to make way for s, if any.
func (l *link) settleClash(s *session) (old *session, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil {
		return nil, nil
	}
	if err := l.twins.check(l.session, s, time.Now()); err != nil {
		l.cloned.report(fmt.Errorf("they are at %s; stop one, or give it an address and a key of its own", l.twins.hosts))
		return nil, err
	}
	if l.session.prevailsOver(s) {
		return nil, errSuperseded
	}
	return l.session, nil
}

func (l *link) join(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		return
	}
	l.session, s.served = s, append(s.served, l)
	l.status.Connected, l.status.TLS = true, !s.conn.peerKey.IsZero()
	l.status.Ours = s.peer.run != ""
	l.status.Since, l.status.LastSession = time.Now(), time.Now()
	nudge(l.reconsider)
}

// prevailsOver settles a clash the same way on both sides. When the calls
// cross, that of the lower address stays. But a peer seldom calls while it has
// a session, so one that calls again is taken to have lost ours.
func (s *session) prevailsOver(newer *session) bool {
	weAreLower := newer.link.Local.Compare(newer.link.Address) < 0
	if s.called == newer.called || s.called != weAreLower || s.contested.Load() {
		return false
	}
	s.contested.Store(!newer.called)
	return true
}
