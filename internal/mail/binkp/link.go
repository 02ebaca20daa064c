package binkp

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// A link is what outlasts the sessions with one address of a neighbour. It has
// at most one at a time.
type link struct {
	Link
	limits    *limits
	log       *slog.Logger
	callee    *callee
	inbox     *inbox
	obstacles obstacles
	sendRate  atomic.Int64

	reconsider chan struct{} // for keepCalling

	down     trouble // calls and sessions that fail
	held     trouble // files that stay behind in a working session
	notMail  trouble
	cloned   trouble
	admitted sync.Mutex // held while one session takes over from another

	mu       sync.Mutex
	session  *session
	status   Status
	failures int      // in a row, with nothing carried
	refusals int      // likewise, by M_BSY
	restful  bool     // the last session was an ordinary one, and ended well
	broken   bool     // the last session broke off
	resumed  position // where the peer last had us resume a file
	nr       nrRecord
	twins    twins
}

func newLink(config Link, callee *callee, limits *limits, log *slog.Logger) *link {
	return &link{
		Link:       config,
		limits:     limits,
		log:        log,
		callee:     callee,
		inbox:      newInbox(config.Inbound, limits),
		reconsider: make(chan struct{}, 1),
		down:       trouble{log: log, message: "the link is failing"},
		held:       trouble{log: log, message: "a file is held up"},
		notMail:    trouble{log: log, message: "received a file that is not mail"},
		cloned:     trouble{log: log, message: "two machines log in as this link"},
	}
}

func (l *link) wake() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		l.session.stale.Store(true)
		nudge(l.session.newMail)
	}
	nudge(l.reconsider)
}

// release records how the link's session ended, and plans the next call.
func (l *link) release(s *session, err error) {
	// Between kept-open sessions, M_BSY is how to take leave.
	orderly := errors.Is(err, errSuperseded) || errors.Is(err, errStopping) || s.keepOpen && peerIsBusy(err)
	switch {
	case err == nil:
		l.recovered()
	case !orderly:
		l.noteError(err)
		l.down.report(err)
	case peerIsBusy(err):
		l.log.Info("disconnected", "reason", err)
	}
	defer nudge(l.reconsider)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status = l.withTraffic(l.status)
	l.session = nil
	if !errors.Is(err, errSuperseded) {
		l.twins.callBack = time.Time{} // ordinary calls take over
	}
	l.status.Connected, l.status.Since = false, time.Now()
	l.broken = err != nil
	if err == nil || s.worked.Load() {
		l.failures, l.refusals = 0, 0
	}
	if err == nil {
		l.status.LastSession = time.Now()
		l.restful, l.status.NextCall = true, time.Now().Add(jitter(l.limits.poll))
	} else {
		l.backOff(err)
	}
}

func (l *link) recovered() { l.down.recovered("the link works again") }

// wantsNR reports whether the peer is likely to offer what we already hold, in
// part or whole. Data sent unasked could then fill a short connection.
func (l *link) wantsNR() bool {
	broken, nr := l.history()
	return nr.mayAsk() && (broken || len(l.inbox.partials.list()) > 0)
}

func (l *link) history() (broken bool, nr nrRecord) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.broken, l.nr
}

func (l *link) noteNR(outcome nrOutcome, failed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.nr.note(outcome, failed)
}

// advanced reports whether a request to resume shows that a file is getting
// across, however short the sessions are.
func (l *link) advanced(p position) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	previous := l.resumed
	l.resumed = p
	return p.offset > 0 && p != previous
}

func (l *link) noteError(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status.LastError, l.status.LastErrorAt = err.Error(), time.Now()
}

func (l *link) fileHeld(err error) {
	l.noteError(err)
	l.held.report(err)
}

func (l *link) currentStatus() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	status := l.withTraffic(l.status)
	status.SendRate, status.Twins = l.sendRate.Load(), l.twins.current(time.Now())
	if status.NextCall, _ = l.nextCall(); l.session != nil || !l.callable() {
		status.NextCall = time.Time{}
	}
	return status
}

// withTraffic adds that of the current session, which only its first link
// counts. It needs l.mu held.
func (l *link) withTraffic(status Status) Status {
	if s := l.session; s != nil && s.link == l {
		status.BytesSent += s.conn.socket.sent.Load()
		status.BytesReceived += s.conn.socket.received.Load()
	}
	return status
}
