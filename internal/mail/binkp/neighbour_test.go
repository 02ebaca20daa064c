package binkp

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/binkdtest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// signed returns mail whose content is its author's address, which authorOf reads.
func signed(serial int, author pkt.Address) spool.File {
	return spool.File{Name: mail(serial, 0).Name, Content: []byte(author.String())}
}

func authorOf(_ context.Context, path string) pkt.Address {
	content, _ := os.ReadFile(path)
	author, _ := pkt.ParseAddress(string(content))
	return author
}

func TestOneSessionServesAllOfBinkdsAddresses(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		t.Parallel()
		n, ourAKA := newNode(t, 1), address(11)
		peers := []binkdtest.Peer{{Address: n.address, Password: password}, {Address: ourAKA, Password: password}}
		if !weCall {
			peers[0].Host = n.host
		}
		binkd := binkdtest.Start(t, binkdtest.Config{Address: address(2), AKAs: []pkt.Address{address(12), address(22)}, Peers: peers})
		for i, peer := range []pkt.Address{address(2), address(12), address(22)} {
			n.link(peer, "")
			n.post(peer, mail(i, 10))
		}
		n.links[1].Local, n.links[2].Password = ourAKA, "not this session's"
		theirs := spool.NewOutbound(binkd.Outbound, 1)
		check(t, theirs.Add(ourAKA, spool.Hold, signed(8, address(12))))
		if weCall {
			n.links[0].Host, n.links[1].Host = binkd.Host, binkd.Host
		} else {
			n.start()
		}
		check(t, theirs.Add(n.address, spool.Normal, signed(9, address(2))))
		if weCall {
			n.start()
		}
		testenv.Eventually(t, "the session is over", func() bool {
			succeeded, _ := binkd.Sessions()
			return succeeded > 0 && !n.Status(address(12)).Connected
		})
		expectFiles(t, binkd.Inbound, mail(0, 10), mail(1, 10))
		expectFiles(t, n.inbound(address(2)), signed(9, address(2)))
		expectFiles(t, n.inbound(address(12)), signed(8, address(12)))
		if succeeded, failed := binkd.Sessions(); succeeded != 1 || failed != 0 {
			t.Errorf("%d sessions succeeded and %d failed", succeeded, failed)
		}
	})
}

func TestEachLinkKeepsItsOwnSessionOpen(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	a.link(address(12), b.host)
	b.link(address(11), "")
	a.links[1].Local, b.links[1].Local = address(11), address(12)
	a.post(b.address, mail(1, 10))
	a.post(address(12), mail(2, 10))
	start(b, a)
	awaitDelivery(a, b, mail(1, 10))
	a.awaitSent(address(12))
	expectFiles(t, b.inbound(address(11)), mail(2, 10))
}

func TestUnusableOfferIsSkipped(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	for _, c := range []struct{ file, offset string }{
		{"a.pkt 1 18446744073709548016", " 0"}, {"a.pkt one 7", " 0"}, {"a.pkt -1 7", " 0"}, {"a.pkt 1 7", " 9"}, {"a.pkt 1 7", ""},
		{strings.Repeat("n", 300) + ".pkt 1 7", " 0"},
	} {
		s.sayFile(c.file+c.offset, []byte("x"))
		s.expectText(mSkip, c.file)
	}
	s.sayFile("b.pkt 1 7 0", []byte("x"))
	s.expect(mGot)
	expectFiles(t, n.inbound(address(1)), spool.File{Name: "b.pkt", Content: []byte("x")})
	n.awaitError(address(1), "not taking")
	check(t, s.socket.Close())
}

func TestOptionsMayFollowTheDigest(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), mail(1, 10))
	n.start()
	s := dial(t, n)
	s.send(mAdr, address(1).String())
	var peer greeting
	_, err := peer.readUntil(s.conn, mAdr, "")
	check(t, err)
	s.say(mPwd, peer.challenge.response(password)+" ND NR")
	if s.expect(mOK); s.expectOffer().offset != askOffset {
		t.Error("the request for NR mode was not heeded")
	}
	check(t, s.socket.Close())
}

func TestBinkdLearnsWhyWeHangUp(t *testing.T) {
	p := newBinkdPair(t, binkdCase{weCall: true, peer: binkdtest.Peer{Password: password}})
	p.links[0].Address = address(3)
	p.run()
	testenv.Eventually(t, "binkd logs the reason", func() bool { return strings.Contains(p.binkd.Log(), "rerror: I called 1:100/3") })
}

func TestBusyPeerIsCalledLessAndLess(t *testing.T) {
	pauseAfter := func(l *link, text string) time.Duration {
		before := time.Now()
		l.backOff(newPeerError(frame{command: mBsy, text: text}, ""))
		at, _ := l.nextCall()
		return at.Sub(before)
	}
	idle := func() *link { return &link{limits: &defaultLimits, remote: new(remoteHost)} }
	l := idle()
	for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		if pause := pauseAfter(l, "Too many servers"); pause < seconds*time.Second*2/3 {
			t.Errorf("the pause is %v, want about %d s", pause, seconds)
		}
	}
	for text, least := range map[string]time.Duration{"RETRY 600: later": 10 * time.Minute, "RETRY 99999999999999999999": maxRetry} {
		l = idle()
		if pause := pauseAfter(l, text); pause < least || pause > 2*least {
			t.Errorf("after %q the pause is %v", text, pause)
		}
		l.callOnMail, l.status.NextCall = true, time.Now() // the peer has called us
		if wait, callOnMail := l.untilCall(); wait < least/2 || callOnMail {
			t.Errorf("after %q a call could come in %v", text, wait)
		}
	}
	l = idle()
	l.failures = 1000
	if pauseAfter(l, errSuperseded.Error()); time.Until(l.status.NextCall) > defaultLimits.firstRetry {
		t.Error("a clash of calls after an outage brings a long pause")
	}
}

// callsUntil counts the sessions, after one that broke off, that it takes until
// play reports success. It is told whether the node asked for NR mode.
func callsUntil(t *testing.T, n *node, play func(s script, nr bool) bool) (calls int) {
	t.Helper()
	for done := false; !done; calls++ {
		if calls > 4 {
			t.Fatal("the link is wedged")
		}
		s := dial(t, n)
		s.send(mNul, "VER faulty binkp/1.1")
		s.send(mAdr, address(1).String())
		var peer greeting
		_, err := peer.readUntil(s.conn, mAdr, "")
		check(t, err)
		s.send(mPwd, peer.challenge.response(password))
		_, err = peer.readUntil(s.conn, mOK, "")
		check(t, err)
		done = calls > 0 && play(s, peer.wantsNR)
		check(t, s.socket.Close())
		testenv.Eventually(t, "the session has ended", func() bool { return sessionOf(n) == nil })
	}
	return calls - 1
}

func TestPeerThatNeverRepeatsAnOfferGetsThrough(t *testing.T) {
	for name, c := range map[string]struct {
		partial, silent bool
		calls           int
	}{
		"it sends data after M_GET":       {false, false, 1},
		"it does nothing after M_GET":     {false, true, 2},
		"and we hold a part of its file":  {true, false, 4},
		"and is silent, with such a part": {true, true, 4},
	} {
		t.Run(name, func(t *testing.T) {
			n := newAnswerer(t)
			n.start()
			if c.partial {
				s := logIn(t, n, address(1), "")
				s.sayFile("a.pkt 2 7 0", []byte("x"))
				s.expect(mEOB)
				check(t, s.socket.Close())
				n.awaitError(address(1), errHungUp.Error())
			}
			calls := callsUntil(t, n, func(s script, nr bool) bool {
				s.expect(mEOB)
				if !nr {
					s.sayFile("a.pkt 2 7 0", []byte("xy"))
					return s.next().command == mGot
				}
				s.say(mFile, "a.pkt 2 7 -1")
				if s.expect(mGet); c.silent {
					return false
				}
				s.sendData([]byte("xy"))
				check(t, s.flush())
				return s.next().command == mGot
			})
			if calls != c.calls {
				t.Errorf("it took %d calls, want %d", calls, c.calls)
			}
			expectFiles(t, n.inbound(address(1)), spool.File{Name: "a.pkt", Content: []byte("xy")})
		})
	}
}

func TestPeerThatCannotTakeAnOfferWithoutAnOffsetGetsItsMail(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), mail(1, 10))
	n.start()
	callsUntil(t, n, func(s script, _ bool) bool {
		offer := s.expectOffer()
		if offer.offset == askOffset {
			return false
		}
		s.expect(fileData)
		s.say(mGot, offer.fileID.String())
		s.expect(mEOB)
		return true
	})
	n.awaitSent(address(1))
}

func TestClonesDoNotEvictEachOther(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	clone := newNode(t, 1)
	clone.link(b.address, b.host)
	start(b, a)
	a.awaitConnected(b.address)
	clone.start()
	a.awaitError(b.address, "another machine")
	b.post(a.address, mail(1, 10))
	awaitDelivery(b, clone, mail(1, 10))
	if clones := b.Status(a.address).Twins; clones != "127.0.0.1 and 127.0.0.1" || b.keptOpen.Load() != 2 {
		t.Errorf("after %d sessions the clones are %q", b.keptOpen.Load(), clones)
	}
	if clones := b.Mailer.links[a.address].clones; clones.current(clones.seen.Add(2*cloneMemory)) != "" {
		t.Error("the problem outlives its cause")
	}
}

func TestCloneThatCallsDoesNotHideTheOriginalThatIsCalled(t *testing.T) {
	t.Parallel()
	hub, original, clone := newNode(t, 2), newNode(t, 1), newNode(t, 1)
	hub.link(original.address, original.host)
	original.link(hub.address, "")
	clone.link(hub.address, hub.host)
	start(original, hub)
	hub.awaitConnected(original.address)
	clone.start()
	testenv.Eventually(t, "the hub knows of both", func() bool { return hub.Status(original.address).Twins != "" })
	l := hub.Mailer.links[original.address]
	l.mu.Lock()
	defer l.mu.Unlock()
	for after, goesOn := range map[time.Duration]bool{cloneRetry: true, 2 * cloneMemory: false} {
		l.clones.planCallBack(l.clones.seen.Add(after))
		if l.clones.callBack.IsZero() == goesOn {
			t.Errorf("%s after the last sign of both, the next call is at %s", after, l.clones.callBack)
		}
	}
}

func TestRestartsAndRedialsAreNoClones(t *testing.T) {
	var seen cloneDetector
	old := &session{keepOpen: true, peer: machine{run: "1"}}
	for _, run := range []string{"1", "1", "2", "2", "3"} {
		newer := &session{keepOpen: true, peer: machine{run: run}}
		check(t, seen.check(old, newer, time.Now()))
		old = newer
	}
}
