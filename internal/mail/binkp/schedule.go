package binkp

import (
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// A callee is a host that we call, for one link or several.
type callee struct {
	// loggingIn is held from dialling until there is a session, which may serve
	// the other links too.
	loggingIn sync.Mutex
	notBefore atomic.Pointer[time.Time] // as it asked with RETRY
}

// callFailed makes nothing of a failure while the peer's own call is up.
func (l *link) callFailed(err error) {
	l.mu.Lock()
	l.backOff(err)
	connected := l.session != nil
	l.mu.Unlock()
	if !connected && !errors.Is(err, errSuperseded) {
		l.noteError(err)
		l.down.report(err)
	}
}

// backOff needs l.mu held.
func (l *link) backOff(err error) {
	first, longest, count := l.limits.firstRetry, l.limits.slowRetry, &l.failures
	if refusal, ok := errors.AsType[peerError](err); ok && refusal.busy {
		// Counted apart: after a long outage, a clash of calls is still over in a moment.
		if count = &l.refusals; !refusal.passing {
			first = l.limits.busyRetry
		}
		if refusal.retry > 0 {
			l.callee.notBefore.Store(new(time.Now().Add(refusal.retry)))
		}
	} else if isPassing(err) {
		longest = l.limits.quickRetry
	}
	pause := min(first<<min(*count, 16), longest)
	*count++
	l.restful, l.status.NextCall = false, time.Now().Add(jitter(pause))
}

// jitter shortens d by up to a third, so that two nodes fall out of step.
func jitter(d time.Duration) time.Duration { return d - rand.N(d/3+1) }

// nextCall returns when to call, and whether mail brings that forward. Mail does
// not cut short the pause after a failure. It needs l.mu held.
func (l *link) nextCall() (at time.Time, mailCounts bool) {
	if notBefore := l.callee.notBefore.Load(); notBefore != nil && time.Now().Before(*notBefore) {
		return *notBefore, false
	}
	return l.status.NextCall, l.restful
}

func (l *link) untilCall() (wait time.Duration, mailCounts bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		if l.session.called || l.twins.callBack.IsZero() {
			return math.MaxInt64, false
		}
		if wait = time.Until(l.twins.callBack); wait <= 0 {
			l.twins.planCallBack(time.Now())
		}
		return wait, false
	}
	at, mailCounts := l.nextCall()
	return time.Until(at), mailCounts
}
