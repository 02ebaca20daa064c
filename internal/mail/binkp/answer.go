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

// errBadLogin is all that a caller learns, whatever was wrong.
var errBadLogin = errors.New("login refused")

// keepAnswering returns when the listener is closed.
func (m *Mailer) keepAnswering(ctx context.Context, listener net.Listener, sessions *sync.WaitGroup) error {
	failures := trouble{log: m.log, message: "cannot accept a call"}
	for {
		raw, err := listener.Accept()
		switch {
		case err == nil:
			failures.recovered("accepting calls again")
			guest := m.lobby.enter(raw)
			sessions.Go(func() { m.answer(ctx, guest) })
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Such as too many open files, which passes.
			failures.report(plainly(err))
			_ = sleep(ctx, 100*time.Millisecond)
		}
	}
}

func (m *Mailer) answer(ctx context.Context, guest *guest) {
	defer guest.conn.Close()
	defer m.lobby.leave(guest)
	loggedIn := context.AfterFunc(ctx, func() { _ = guest.conn.Close() })
	defer loggedIn()

	socket := newSocket(guest.conn)
	c, err := m.secureAnswer(socket, time.Now().Add(m.limits.login))
	if err != nil {
		m.turnedAway(guest, err)
		socket.closeGently(m.limits.linger)
		return
	}
	links, peer, err := m.checkLogin(ctx, c, guest)
	if err != nil {
		m.turnedAway(guest, err)
		c.hangUp(err, m.limits.linger)
		return
	}
	m.lobby.leave(guest)
	s := m.newSession(ctx, links, c, peer, false)
	if err := s.link.admit(s); err != nil {
		c.hangUp(err, m.limits.linger)
		return
	}
	if s.askedForNR = s.link.wantsNR(); s.askedForNR {
		c.send(mNul, "OPT "+optionNR)
	}
	c.send(mOK, "secure")
	loggedIn()
	s.run()
}

func (m *Mailer) turnedAway(guest *guest, err error) {
	if !errors.Is(err, errBadLogin) {
		// Port scans and health checks are not news.
		m.log.Debug("a caller did not log in", "host", guest.host, "error", err)
		return
	}
	m.failedLogins.Add(1)
	m.badLogins.report(fmt.Errorf("from %s: %w", guest.host, err))
}

// checkLogin is the answerer's half of the login, short of M_OK.
func (m *Mailer) checkLogin(ctx context.Context, c *conn, guest *guest) ([]*link, *greeting, error) {
	challenge := newChallenge()
	c.send(mNul, "OPT "+challenge.option())
	m.greet(c, m.addresses...)
	peer := new(greeting)
	response, err := peer.readUntil(c, mPwd, "")
	if err != nil {
		return nil, nil, err
	}
	if digest, options, _ := strings.Cut(response, " "); strings.HasPrefix(digest, cramPrefix) {
		response, peer.wantsNR = digest, peer.wantsNR || slices.Contains(strings.Fields(options), optionNR)
	}
	// A pinned key is proof enough that this is no guesser.
	if c.peerKey.IsZero() {
		if err := m.throttle.wait(ctx, guest.host); err != nil {
			return nil, nil, err
		}
	}
	links, err := m.identify(peer, credentials{c.peerKey, challenge, response})
	if err != nil {
		m.throttle.failed(guest.host)
	}
	return links, peer, err
}

// credentials are what a caller has to show.
type credentials struct {
	key       Fingerprint
	challenge challenge
	response  string
}

// identify returns the links that the caller both presents and proves.
func (m *Mailer) identify(peer *greeting, proof credentials) (proven []*link, _ error) {
	var claimed *link
	addresses := peer.addresses
	if peer.keepOpen {
		// Its session is for the link of the first, and for no other.
		addresses = addresses[:min(1, len(addresses))]
	}
	for _, address := range addresses {
		switch l := m.links[address]; {
		case l == nil, slices.Contains(proven, l):
		case proof.check(l.Link) == nil:
			proven = append(proven, l)
		case claimed == nil:
			claimed = l
		}
	}
	if len(proven) > 0 {
		return proven, nil
	}
	if claimed == nil {
		return nil, fmt.Errorf("%w: there is no link for %s", errBadLogin, quote(joinAddresses(addresses)))
	}
	err := fmt.Errorf("%w: a caller claiming to be %s %w", errBadLogin, claimed.Address, proof.check(claimed.Link))
	claimed.noteError(err)
	return nil, err
}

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
