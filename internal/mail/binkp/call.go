package binkp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// callLoop places a link's calls, one at a time, until ctx ends.
func (m *Mailer) callLoop(ctx context.Context, l *link) {
	for ctx.Err() == nil {
		l.remote.loggingIn.Lock()
		unlock := sync.OnceFunc(l.remote.loggingIn.Unlock)
		wait, callOnMail := l.untilCall()
		callNow := wait <= 0 || callOnMail && m.hasMailToCallFor(l)
		if callNow {
			if err := m.call(ctx, l, unlock); err != nil && ctx.Err() == nil {
				l.callFailed(err)
			}
			unlock()
			continue
		}
		unlock()
		if callOnMail {
			wait = min(wait, m.limits.rescan)
		}
		select {
		case <-ctx.Done():
		case <-l.reschedule:
		case <-time.After(wait):
		}
	}
}

// hasMailToCallFor reports whether the outbound holds a poll flag or mail that
// justifies a call. It ignores errors, which the next scheduled session reports.
func (m *Mailer) hasMailToCallFor(l *link) bool {
	found, _ := m.config.Outbound.Survey(l.Address)
	if len(found.Polls) > 0 {
		return true
	}
	return slices.ContainsFunc(found.Items, func(item spool.Item) bool {
		return item.Flavour != spool.Hold && !l.failedFiles.has(item)
	})
}

// call dials the link, logs in and runs the session, calling onSession just before it
// starts. It returns an error only if no session was established.
func (m *Mailer) call(ctx context.Context, l *link, onSession func()) error {
	dialer := net.Dialer{Timeout: m.limits.login}
	raw, err := dialer.DialContext(ctx, "tcp", withPort(l.Host))
	if err != nil {
		return fmt.Errorf("cannot reach %s: %w", l.Host, normalizeNetError(err))
	}
	defer raw.Close()
	cancelClose := context.AfterFunc(ctx, func() { _ = raw.Close() })
	defer cancelClose()
	_ = raw.SetDeadline(time.Now().Add(m.limits.login))

	c, err := m.secureCall(newSocket(raw, m.limits.linger), l.Pin)
	if err != nil {
		return err
	}
	askForNR := l.wantsNR()
	peer, err := m.logIn(c, l, askForNR)
	if err != nil {
		l.noteNR(nrOutcome{ignored: askForNR && peerSentError(err)})
		c.hangUp(err)
		return err
	}
	links := slices.DeleteFunc(m.linksSharingCredentials(l), func(other *link) bool {
		return !peer.presents(other.Address)
	})
	s := m.newSession(ctx, links, c, peer, outgoing)
	s.askedForNR = askForNR
	if err := l.admit(s); err != nil {
		c.hangUp(err)
		return err
	}
	cancelClose()
	onSession()
	s.run()
	return nil
}

func withPort(host string) string {
	if _, _, err := net.SplitHostPort(host); err == nil {
		return host
	}
	return net.JoinHostPort(strings.Trim(host, "[]"), "24554")
}

// linksSharingCredentials returns l, followed by the other links that have its
// password and pin. They may be further addresses of the same neighbour.
func (m *Mailer) linksSharingCredentials(l *link) []*link {
	links := []*link{l}
	for _, other := range m.config.Links {
		if other.Address != l.Address && other.Password == l.Password && other.Pin == l.Pin {
			links = append(links, m.links[other.Address])
		}
	}
	return links
}

// logIn is the caller's half of the login. It presents only those of our
// addresses that the link's credentials cover.
func (m *Mailer) logIn(c *conn, l *link, askForNR bool) (*greeting, error) {
	var ours []pkt.Address
	for _, other := range m.linksSharingCredentials(l) {
		local := m.config.localAddress(other.Link)
		if !slices.Contains(ours, local) {
			ours = append(ours, local)
		}
	}
	m.greet(c, ours...)
	peer := new(greeting)
	// The challenge comes ahead of M_ADR.
	presented, err := peer.readUntil(c, mAdr, l.Password)
	if err != nil {
		return nil, err
	}
	if !peer.presents(l.Address) {
		return nil, loginError{
			error: fmt.Errorf("%s answers as %s, not %s; check the link's address and host",
				l.Host, quote(strings.TrimSpace(presented)), l.Address),
			toPeer: fmt.Sprintf("I called %s, which you do not present", l.Address),
		}
	}
	response := "-"
	if l.Password != "" {
		if peer.challenge == nil {
			return nil, loginError{
				error: errors.New("the peer offers no CRAM-MD5, and the password is never sent in clear; " +
					"turn CRAM-MD5 on there"),
				toPeer: "You offer no CRAM-MD5, and I send no password in clear",
			}
		}
		response = peer.challenge.response(l.Password)
	}
	if askForNR {
		c.send(mNul, "OPT "+optionNR)
	}
	c.send(mPwd, response)
	status, err := peer.readUntil(c, mOK, l.Password)
	if err != nil {
		return nil, m.config.withDomainHint(err, l.Link, peer)
	}
	if strings.TrimSpace(status) == "non-secure" {
		err := loginError{
			error: fmt.Errorf("the peer has no password for %s and would not trust our mail; "+
				"set the link's password there", l.Local),
			toPeer: fmt.Sprintf("You have no password for %s, and I make no unprotected session", l.Local),
		}
		return nil, m.config.withDomainHint(err, l.Link, peer)
	}
	return peer, nil
}

// A remoteHost is a host that we call, for one link or several.
type remoteHost struct {
	// loggingIn is held from dialling until there is a session, which may serve
	// the other links too.
	loggingIn sync.Mutex
	notBefore atomic.Pointer[time.Time] // the earliest next call, if it sent RETRY
}

// callFailed schedules the next call. It reports the error, unless the link is
// connected anyway because the peer has called us.
func (l *link) callFailed(err error) {
	l.mu.Lock()
	l.backOff(err)
	connected := l.session != nil
	l.mu.Unlock()
	if !connected && !errors.Is(err, errSuperseded) {
		l.noteError(err)
		l.linkErrors.report(err)
	}
}

// backOff schedules the next call after a failure. The caller must hold l.mu.
func (l *link) backOff(err error) {
	policy := backoff.Policy{Min: l.limits.firstRetry, Max: l.limits.slowRetry}
	count := &l.failures
	if refusal, ok := errors.AsType[peerError](err); ok && refusal.busy {
		// M_BSY has its own count, so that calls that cross after a long outage are
		// still retried quickly.
		count = &l.refusals
		if !refusal.transient {
			policy.Min = l.limits.busyRetry
		}
		if refusal.retry > 0 {
			notBefore := time.Now().Add(refusal.retry)
			l.remote.notBefore.Store(&notBefore)
		}
	} else if isTransient(err) {
		policy.Max = l.limits.quickRetry
	}
	*count++
	delay := backoff.Jitter(policy.Delay(*count))
	l.callOnMail = false
	l.status.NextCall = time.Now().Add(delay)
}

// nextCall returns when to call, and whether new mail may trigger a call sooner. Mail
// does not cut short the pause after a failure. The caller must hold l.mu.
func (l *link) nextCall() (at time.Time, callOnMail bool) {
	if notBefore := l.remote.notBefore.Load(); notBefore != nil && time.Now().Before(*notBefore) {
		return *notBefore, false
	}
	return l.status.NextCall, l.callOnMail
}

// untilCall is like nextCall, but returns the time left. While the link has a session,
// the only call is the one that checks for a second machine at its address.
func (l *link) untilCall() (wait time.Duration, callOnMail bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		if l.session.called || l.clones.callBack.IsZero() {
			return math.MaxInt64, false
		}
		wait = time.Until(l.clones.callBack)
		if wait <= 0 {
			l.clones.planCallBack(time.Now())
		}
		return wait, false
	}
	at, callOnMail := l.nextCall()
	return time.Until(at), callOnMail
}
