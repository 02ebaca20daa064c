package binkp

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
)

// A link holds the state that outlives the sessions with one address of a neighbour.
// It has at most one session at a time.
type link struct {
	Link
	limits      *limits
	log         *slog.Logger
	remote      *remoteHost
	inbox       *inbox
	failedFiles failedFiles
	sendRate    atomic.Int64

	reschedule chan struct{} // wakes callLoop to recompute when to call

	linkErrors  failureLog // calls and sessions that fail
	held        failureLog // files that stay behind in a working session
	notMail     failureLog // received files that are not mail
	cloneErrors failureLog // two machines that log in as this link
	admitMu     sync.Mutex // held while one session takes over from another

	mu         sync.Mutex
	session    *session
	status     Status
	failures   int      // consecutive failures in which nothing was transferred
	refusals   int      // consecutive M_BSY answers
	callOnMail bool     // the last session ended well, so new mail may trigger a call
	broken     bool     // the last session broke off
	resumed    position // where the peer last had us resume a file
	nr         nrHistory
	clones     cloneDetector

	answerExpectedUntil time.Time // see ExpectAnswer
}

func newLink(config Link, remote *remoteHost, limits *limits, log *slog.Logger) *link {
	return &link{
		Link:        config,
		limits:      limits,
		log:         log,
		remote:      remote,
		inbox:       newInbox(config.Inbound, limits),
		reschedule:  make(chan struct{}, 1),
		linkErrors:  failureLog{log: log, message: "the link is failing"},
		held:        failureLog{log: log, message: "a file is held up"},
		notMail:     failureLog{log: log, message: "received a file that is not mail"},
		cloneErrors: failureLog{log: log, message: "two machines log in as this link"},
	}
}

// wake tells the link's session, or else its call loop, that there is new mail.
func (l *link) wake() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		l.session.stale.Store(true)
		notify(l.session.newMail)
	}
	notify(l.reschedule)
}

// release records how the link's session ended, and plans the next call.
func (l *link) release(s *session, err error) {
	// A peer ends a kept-open session normally by sending M_BSY.
	peerLeft := s.keepOpen && peerIsBusy(err)
	orderly := errors.Is(err, errSuperseded) || errors.Is(err, errStopping) || peerLeft
	switch {
	case err == nil:
		l.recovered()
	case !orderly:
		l.noteError(err)
		l.linkErrors.report(err)
	case peerIsBusy(err):
		l.log.Info("disconnected", "reason", err)
	}
	defer notify(l.reschedule)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status = l.withTraffic(l.status)
	l.session = nil
	if !errors.Is(err, errSuperseded) {
		l.clones.callBack = time.Time{} // ordinary calls take over
	}
	l.status.Connected = false
	l.status.Since = time.Now()
	l.broken = err != nil
	if err == nil || s.worked.Load() {
		l.failures = 0
		l.refusals = 0
	}
	if err == nil {
		l.status.LastSession = time.Now()
		l.callOnMail = true
		l.status.NextCall = time.Now().Add(backoff.Jitter(l.pollInterval()))
	} else {
		l.backOff(err)
	}
}

func (l *link) recovered() { l.linkErrors.recovered("the link works again") }

// wantsNR reports whether to ask for NR mode, in which the peer waits for our offset
// before it sends a file. That helps when it is likely to offer files that we already
// hold in part or whole, since repeated data could use up a short-lived connection.
func (l *link) wantsNR() bool {
	broken, nr := l.history()
	return nr.mayAsk() && (broken || len(l.inbox.partials.list()) > 0)
}

func (l *link) history() (broken bool, nr nrHistory) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.broken, l.nr
}

// noteNR records what a session or a failed login showed about the peer's NR mode.
func (l *link) noteNR(outcome nrOutcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.nr.note(outcome)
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
	l.status.LastError = err.Error()
	l.status.LastErrorAt = time.Now()
}

// reportHeldFile reports a file that cannot be transferred although the session works.
func (l *link) reportHeldFile(err error) {
	l.noteError(err)
	l.held.report(err)
}

func (l *link) currentStatus() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	status := l.withTraffic(l.status)
	status.SendRate = l.sendRate.Load()
	status.Twins = l.clones.current(time.Now())
	status.NextCall = time.Time{}
	if l.session == nil && l.callable() {
		status.NextCall, _ = l.nextCall()
	}
	return status
}

// withTraffic adds the current session's bytes to status. A session that serves
// several links counts only for the first. The caller must hold l.mu.
func (l *link) withTraffic(status Status) Status {
	if s := l.session; s != nil && s.link == l {
		status.BytesSent += s.conn.socket.sent.Load()
		status.BytesReceived += s.conn.socket.received.Load()
	}
	return status
}
