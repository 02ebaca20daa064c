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
)

// errBadLogin covers every reason to refuse a login, so that a caller cannot learn
// which part of it was wrong.
var errBadLogin = errors.New("login refused")

// acceptLoop answers calls until the listener is closed.
func (m *Mailer) acceptLoop(ctx context.Context, listener net.Listener, sessions *sync.WaitGroup) error {
	failures := failureLog{log: m.log, message: "cannot accept a call"}
	for {
		raw, err := listener.Accept()
		switch {
		case err == nil:
			failures.recovered("accepting calls again")
			caller := m.pending.add(raw)
			sessions.Go(func() { m.answer(ctx, caller) })
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// The error is probably temporary, such as too many open files.
			failures.report(normalizeNetError(err))
			_ = sleep(ctx, 100*time.Millisecond)
		}
	}
}

// answer logs a caller in and runs its session.
func (m *Mailer) answer(ctx context.Context, caller *pendingLogin) {
	defer caller.conn.Close()
	defer m.pending.remove(caller)
	cancelClose := context.AfterFunc(ctx, func() { _ = caller.conn.Close() })
	defer cancelClose()

	socket := newSocket(caller.conn, m.limits.linger)
	c, err := m.secureAnswer(socket, time.Now().Add(m.limits.login))
	if err != nil {
		m.logRejected(caller, err)
		socket.closeGracefully()
		return
	}
	if c.isJoining() {
		if err := m.answerJoin(ctx, c, caller); err != nil {
			m.logRejected(caller, err)
		}
		socket.closeGracefully()
		return
	}
	links, peer, err := m.checkLogin(ctx, c, caller)
	if err != nil {
		m.logRejected(caller, err)
		c.hangUp(err)
		return
	}
	m.pending.remove(caller)
	s := m.newSession(ctx, links, c, peer, incoming)
	if err := s.link.admit(s); err != nil {
		c.hangUp(err)
		return
	}
	s.askedForNR = s.link.wantsNR()
	if s.askedForNR {
		c.send(mNul, "OPT "+optionNR)
	}
	c.send(mOK, "secure")
	cancelClose()
	s.run()
}

func (m *Mailer) logRejected(caller *pendingLogin, err error) {
	if !errors.Is(err, errBadLogin) {
		// Port scans and health checks would fill the log at a higher level.
		m.log.Debug("a caller did not log in", "host", caller.host, "error", err)
		return
	}
	m.failedLogins.Add(1)
	m.badLogins.report(fmt.Errorf("from %s: %w", caller.host, err))
}

// checkLogin performs the answering side of the login, up to but not including M_OK.
// It returns the links that the caller has authenticated as.
func (m *Mailer) checkLogin(ctx context.Context, c *conn, caller *pendingLogin) ([]*link, *greeting, error) {
	challenge := newChallenge()
	c.send(mNul, "OPT "+challenge.option())
	m.greet(c, m.addresses...)
	peer := new(greeting)
	response, err := peer.readUntil(c, mPwd, "")
	if err != nil {
		m.noteDomainOfCaller(err, peer)
		return nil, nil, err
	}
	// Some mailers append their options to the digest.
	digest, options, _ := strings.Cut(response, " ")
	if strings.HasPrefix(digest, cramPrefix) {
		response = digest
		if slices.Contains(strings.Fields(options), optionNR) {
			peer.wantsNR = true
		}
	}
	// A caller with a pinned key is not guessing passwords, so it is not throttled.
	if c.peerKey.IsZero() {
		if err := m.throttle.wait(ctx, caller.host); err != nil {
			return nil, nil, err
		}
	}
	proof := credentials{key: c.peerKey, challenge: challenge, response: response}
	links, err := m.identify(peer, proof)
	if err != nil {
		m.throttle.failed(caller.host)
	}
	return links, peer, err
}

// credentials are the key and the CRAM-MD5 response that a caller presented.
type credentials struct {
	key       Fingerprint
	challenge challenge
	response  string
}

// identify returns the links whose address the caller presents and whose credentials
// it holds.
func (m *Mailer) identify(peer *greeting, proof credentials) (authenticated []*link, _ error) {
	var claimed *link
	addresses := peer.addresses
	if peer.keepOpen {
		// A kept-open session serves only the link of the first address.
		addresses = addresses[:min(1, len(addresses))]
	}
	for _, address := range addresses {
		l := m.links[address]
		switch {
		case l == nil, slices.Contains(authenticated, l):
		case proof.check(l.Link) == nil:
			authenticated = append(authenticated, l)
		case claimed == nil:
			claimed = l
		}
	}
	if len(authenticated) > 0 {
		return authenticated, nil
	}
	if claimed == nil {
		return nil, fmt.Errorf("%w: there is no link for %s", errBadLogin, quote(joinAddresses(addresses)))
	}
	err := fmt.Errorf("%w: a caller claiming to be %s %w", errBadLogin, claimed.Address, proof.check(claimed.Link))
	claimed.noteError(err)
	return nil, err
}

// check returns why the credentials are not those of l, as the end of a sentence about
// the caller.
func (c credentials) check(l Link) error {
	switch {
	case !l.canLogIn():
		return errors.New("cannot prove it; give the link a password or a pin")
	case c.key != l.Pin && c.key.IsZero():
		return errors.New("used no TLS, though the link has a pin; pin this node's key on the other side")
	case c.key != l.Pin:
		return errors.New("has the key of another link")
	case l.Password == "":
		return nil
	case !strings.HasPrefix(c.response, cramPrefix):
		return errors.New("did not answer the CRAM-MD5 challenge; set the password there, and turn CRAM-MD5 on")
	case !c.challenge.accepts(c.response, l.Password):
		return errors.New("has another password; set the same one on both sides")
	}
	return nil
}
