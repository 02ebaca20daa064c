package binkp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// keepCalling places a link's calls, one at a time, until ctx ends.
func (m *Mailer) keepCalling(ctx context.Context, l *link) {
	for ctx.Err() == nil {
		l.callee.loggingIn.Lock()
		unlock := sync.OnceFunc(l.callee.loggingIn.Unlock)
		wait, mailCounts := l.untilCall()
		if wait <= 0 || mailCounts && m.hasMailToCallFor(l) {
			if err := m.call(ctx, l, unlock); err != nil && ctx.Err() == nil {
				l.callFailed(err)
			}
			unlock()
			continue
		}
		unlock()
		if mailCounts {
			wait = min(wait, m.limits.rescan)
		}
		select {
		case <-ctx.Done():
		case <-l.reconsider:
		case <-time.After(wait):
		}
	}
}

// hasMailToCallFor counts a poll flag as mail. It leaves errors to the session
// of the next poll.
func (m *Mailer) hasMailToCallFor(l *link) bool {
	found, _ := m.config.Outbound.Survey(l.Address)
	return len(found.Polls) > 0 ||
		slices.ContainsFunc(found.Items, func(item spool.Item) bool { return item.Flavour != spool.Hold && !l.obstacles.has(item) })
}

// call returns an error if no session came of it.
func (m *Mailer) call(ctx context.Context, l *link, onSession func()) error {
	dialer := net.Dialer{Timeout: m.limits.login}
	raw, err := dialer.DialContext(ctx, "tcp", withPort(l.Host))
	if err != nil {
		return fmt.Errorf("cannot reach %s: %w", l.Host, plainly(err))
	}
	defer raw.Close()
	loggedIn := context.AfterFunc(ctx, func() { _ = raw.Close() })
	defer loggedIn()
	_ = raw.SetDeadline(time.Now().Add(m.limits.login))

	c, err := m.secureCall(newSocket(raw), l.Pin)
	if err != nil {
		return err
	}
	askForNR := l.wantsNR()
	peer, err := m.logIn(c, l, askForNR)
	if err != nil {
		l.noteNR(nrOutcome{unheeded: askForNR && peerObjects(err)}, false)
		c.hangUp(err, m.limits.linger)
		return err
	}
	links := slices.DeleteFunc(m.kinOf(l), func(kin *link) bool { return !peer.presents(kin.Address) })
	s := m.newSession(ctx, links, c, peer, true)
	s.askedForNR = askForNR
	if err := l.admit(s); err != nil {
		c.hangUp(err, m.limits.linger)
		return err
	}
	loggedIn()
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

// kinOf returns l, and then the other links that its credentials cover. They
// may be further addresses of the same neighbour.
func (m *Mailer) kinOf(l *link) []*link {
	kin := []*link{l}
	for _, other := range m.config.Links {
		if other.Address != l.Address && other.Password == l.Password && other.Pin == l.Pin {
			kin = append(kin, m.links[other.Address])
		}
	}
	return kin
}

// logIn is the caller's half of the login. It presents only those of our
// addresses that the link's credentials cover.
func (m *Mailer) logIn(c *conn, l *link, askForNR bool) (*greeting, error) {
	var ours []pkt.Address
	for _, kin := range m.kinOf(l) {
		if local := m.config.localAddress(kin.Link); !slices.Contains(ours, local) {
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
		return nil, grievance{fmt.Errorf("%s answers as %s, not %s; check the link's address and host",
			l.Host, quote(strings.TrimSpace(presented)), l.Address), fmt.Sprintf("I called %s, which you do not present", l.Address)}
	}
	response := "-"
	if l.Password != "" {
		if peer.challenge == nil {
			return nil, grievance{errors.New("the peer offers no CRAM-MD5, and the password is never sent in clear; turn CRAM-MD5 on there"),
				"You offer no CRAM-MD5, and I send no password in clear"}
		}
		response = peer.challenge.response(l.Password)
	}
	if askForNR {
		c.send(mNul, "OPT "+optionNR)
	}
	c.send(mPwd, response)
	verdict, err := peer.readUntil(c, mOK, l.Password)
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(verdict) == "non-secure" {
		return nil, grievance{fmt.Errorf("the peer has no password for %s and would not trust our mail; set the link's password there", l.Local),
			fmt.Sprintf("You have no password for %s, and I make no unprotected session", l.Local)}
	}
	return peer, nil
}
