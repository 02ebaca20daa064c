package binkp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestCRAMVector(t *testing.T) {
	c := parseChallenge("CRAM-SHA1/MD5-f0315b074d728d483d6887d0182fc328")
	if got := c.response("tanstaaftanstaaf"); got != "CRAM-MD5-56be002162a4a15ba7a9064f0c93fd00" {
		t.Error(got)
	}
	for _, option := range []string{"NR", "CRAM-SHA1-f0315b074d728d48", "CRAM-MD5-f031", "CRAM-MD5-not hex at all!!"} {
		if parseChallenge(option) != nil {
			t.Errorf("%q passes for a challenge", option)
		}
	}
}

func TestCallerWithoutThePasswordGetsAndLeavesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		as       uint16
		response func(challenge) string
	}{
		"wrong password":          {1, func(c challenge) string { return c.response("guess") }},
		"password in clear":       {1, func(challenge) string { return password }},
		"no password":             {1, func(challenge) string { return "-" }},
		"replayed response":       {1, func(challenge) string { return newChallenge().response(password) }},
		"unknown address":         {9, func(c challenge) string { return c.response(password) }},
		"link without a password": {3, func(c challenge) string { return c.response("") }},
		"another link's password": {4, func(c challenge) string { return c.response(password) }},
	} {
		t.Run(name, func(t *testing.T) {
			n := newAnswerer(t)
			n.link(address(3), "")
			n.link(address(4), "")
			n.links[1].Password, n.links[2].Password = "", "its own"
			n.post(address(c.as), mail(1, 10))
			n.start()
			s := dial(t, n)
			s.send(mAdr, address(c.as).String())
			var peer greeting
			_, err := peer.readUntil(s.conn, mAdr, "")
			check(t, err)
			s.send(mPwd, c.response(peer.challenge))
			s.sayFile("00000001.pkt 1 7 0", []byte("x"))
			s.expectText(mErr, "Unknown address or bad password")
			if commands := s.expectClosed(); len(commands) > 0 {
				t.Errorf("the caller also got %v", commands)
			}
			if _, err := os.Stat(n.inbound(address(c.as))); err == nil || n.FailedLogins() != 1 {
				t.Errorf("the inbound was touched, or %d failed logins were counted", n.FailedLogins())
			}
		})
	}
}

func TestLoginIsBounded(t *testing.T) {
	for name, misbehave := range map[string]func(script){
		"a file first": func(s script) { s.sayFile("00000001.pkt 1 7 0", []byte("x")) },
		"endless chatter": func(s script) {
			for range maxLoginFrames {
				s.say(mNul, "SYS chatty")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newAnswerer(t)
			n.start()
			s := dial(t, n)
			misbehave(s)
			s.expect(mAdr)
			s.expect(mErr)
		})
	}
	t.Run("silence", func(t *testing.T) {
		n := newAnswerer(t)
		n.limits.firstByte, n.limits.login = time.Millisecond, 20*time.Millisecond
		n.start()
		dial(t, n).expectClosed()
	})
}

func TestCallerThatWaitsIsGreeted(t *testing.T) {
	n := newAnswerer(t)
	n.limits.firstByte = time.Millisecond
	n.start()
	dial(t, n).expectText(mAdr, "1:100/2@fidonet")
}

// callTo returns a node with mail, and its first call.
func callTo(t *testing.T) (*node, script) {
	listener := testenv.Listen(t)
	n := newNode(t, 1)
	n.link(address(2), listener.Addr().String())
	n.post(address(2), mail(1, 10))
	n.start()
	s := accept(t, listener)
	s.expect(mAdr)
	return n, s
}

func TestPasswordWaitsForTheChallenge(t *testing.T) {
	_, s := callTo(t)
	s.say(mNul, "SYS slow to challenge")
	c := newChallenge()
	s.say(mNul, "OPT "+c.option())
	s.say(mAdr, " 2:5/6@other 1:100/2@fidonet")
	s.expectText(mPwd, c.response(password))
}

func TestCallerGivesNothingToTheWrongAnswerer(t *testing.T) {
	for want, answer := range map[string]func(script){
		"never sent in clear": func(s script) { s.say(mAdr, "1:100/2") },
		"not 1:100/2": func(s script) {
			s.say(mNul, "OPT "+newChallenge().option())
			s.say(mAdr, "1:100/3")
		},
		"has no password for 1:100/1": func(s script) {
			s.say(mNul, "OPT "+newChallenge().option())
			s.say(mAdr, "1:100/2")
			s.expect(mPwd)
			s.say(mOK, "non-secure")
		},
	} {
		t.Run(want, func(t *testing.T) {
			n, s := callTo(t)
			answer(s)
			if commands := s.expectClosed(); len(commands) != 1 || commands[0] != mErr {
				t.Errorf("the caller went on with %v, want only M_ERR", commands)
			}
			check(t, s.socket.Close())
			n.awaitError(address(2), want)
		})
	}
}

func TestLinkWithoutCredentialsIsNotCalled(t *testing.T) {
	if (Link{Host: "127.0.0.1"}).callable() || (Link{Password: password}).callable() {
		t.Error("a link that lacks a host or credentials would be called")
	}
}

func TestAddressesArePresentedInTheirDomains(t *testing.T) {
	gate := pkt.Address{Zone: 2, Net: 5, Node: 1, Domain: "site"}
	config := Config{
		Addresses: []pkt.Address{address(1), gate},
		Links:     []Link{{Local: gate.WithoutDomain()}, {Local: address(1), Domain: "fsxnet"}},
	}
	if got := joinAddresses(config.answeringAddresses()); got != "1:100/1@fidonet 2:5/1@site 1:100/1@fsxnet" {
		t.Error(got)
	}
}

func TestIdleStrangersCannotKeepALinkOut(t *testing.T) {
	a, b := newPair(t)
	b.limits.pendingLogins, b.limits.login = 4, time.Hour
	b.start()
	var strangers []script
	for range 20 {
		strangers = append(strangers, dial(t, b))
	}
	for _, s := range strangers[:15] {
		s.expectClosed()
	}
	a.start()
	a.post(b.address, mail(1, 10))
	awaitDelivery(a, b, mail(1, 10))
}

type fakeConn struct {
	net.Conn
	remote string
	closed bool
}

func (c *fakeConn) Close() error { c.closed = true; return nil }
func (c *fakeConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.remote))
}

func TestFloodPushesOutOnlyItself(t *testing.T) {
	l := pendingLogins{capacity: 3}
	good := &fakeConn{remote: "192.0.2.1:1"}
	l.add(good)
	for _, digit := range "123456789" {
		l.add(&fakeConn{remote: "[2001:db8::" + string(digit) + "]:1"})
	}
	if good.closed || len(l.logins) != 3 {
		t.Errorf("good caller dropped: %t; %d pending logins", good.closed, len(l.logins))
	}
}

func TestGuesserDoesNotLockOutALinkOnItsHost(t *testing.T) {
	a, b := newPair(t)
	b.limits.guessDelay = time.Millisecond
	b.start()
	for range 20 {
		tryLogin(t, b, a.address, "guess", "").expect(mErr)
	}
	a.start()
	a.post(b.address, mail(1, 10))
	awaitDelivery(a, b, mail(1, 10))
	if lines := strings.Count(b.log.String(), "turned a caller away"); lines != 1 || b.FailedLogins() != 20 {
		t.Errorf("%d failed logins in %d log lines", b.FailedLogins(), lines)
	}
}

func TestGuessesInParallelAreRejectedUnchecked(t *testing.T) {
	n := newAnswerer(t)
	n.limits.guessDelay = time.Hour
	n.start()
	for range n.limits.freeGuesses {
		tryLogin(t, n, address(1), "guess", "").expect(mErr)
	}
	for range maxSlowedLogins {
		tryLogin(t, n, address(1), "guess", "")
	}
	testenv.Eventually(t, "the guesses are being slowed", func() bool {
		n.throttle.mu.Lock()
		defer n.throttle.mu.Unlock()
		return n.throttle.hosts[netip.MustParsePrefix("127.0.0.1/32")].slowed == maxSlowedLogins
	})
	tryLogin(t, n, address(1), "guess", "").expect(mBsy)
}

func TestThrottleSlowsOnlyFailingHostsAndForgets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := throttle{freeGuesses: 2, delay: time.Second, hosts: map[netip.Prefix]*hostFailures{}}
		host := func(i int) netip.Prefix {
			return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 32)
		}
		var slowed []bool
		probe := func(i int) {
			before := time.Now()
			check(t, th.wait(context.Background(), host(i)))
			slowed = append(slowed, time.Since(before) > 0)
		}
		th.failed(host(0))
		probe(0)
		th.failed(host(0))
		probe(0)
		probe(1)
		for i := range maxThrottledHosts + 2 {
			th.failed(host(i))
		}
		probe(2 * maxThrottledHosts)
		time.Sleep(2 * failureMemory)
		probe(0)
		if want := []bool{false, true, false, true, false}; !slices.Equal(slowed, want) || len(th.hosts) > maxThrottledHosts {
			t.Errorf("slowed %v, want %v; %d hosts", slowed, want, len(th.hosts))
		}
	})
}

func TestRunReportsALostListener(t *testing.T) {
	listener := testenv.Listen(t)
	check(t, listener.Close())
	if err := New(Config{}).Run(t.Context(), listener); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Run returned %v", err)
	}
}
