package binkp

import (
	"cmp"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// answerWait is how long ExpectAnswer has an effect.
const answerWait = 5 * time.Minute

// ExpectAnswer is like Wake, for mail whose answer an operator waits for. For a few
// minutes the link is polled at least at the default rate, whatever its PollEvery.
func (m *Mailer) ExpectAnswer(address pkt.Address) {
	l := m.links[address]
	if l == nil {
		return
	}
	l.mu.Lock()
	l.answerExpectedUntil = time.Now().Add(answerWait)
	l.mu.Unlock()
	l.wake()
}

// pollInterval returns the pause after an ordinary session that ended well. The
// caller must hold l.mu.
func (l *link) pollInterval() time.Duration {
	interval := cmp.Or(l.PollEvery, l.limits.poll)
	if time.Now().Before(l.answerExpectedUntil) {
		return min(interval, l.limits.poll)
	}
	return interval
}
