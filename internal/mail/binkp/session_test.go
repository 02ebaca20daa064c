package binkp

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestKeptOpenSessionCarriesMailBothWays(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	there, back := assortment(0), assortment(200)
	a.post(b.address, there...)
	start(b, a)
	awaitDelivery(a, b, there...)
	b.post(a.address, back...)
	for _, file := range manyMails(400, 50, 200_000) {
		a.post(b.address, file)
		b.post(a.address, file)
		there, back = append(there, file), append(back, file)
	}
	awaitDelivery(a, b, there...)
	awaitDelivery(b, a, back...)
	a.stop()
	b.stop()

	if a.keptOpen.Load() != 1 || b.keptOpen.Load() != 1 {
		t.Errorf("it took %d and %d sessions, want one", a.keptOpen.Load(), b.keptOpen.Load())
	}
	if int(b.received.Load()) != len(there) || a.sent.Load() == 0 {
		t.Errorf("OnReceived ran %d times for %d files, and OnSent %d times", b.received.Load(), len(there), a.sent.Load())
	}
	if status := b.Status(a.address); status.Connected || status.TLS || status.LastError != "" ||
		status.SendRate <= 0 || status.BytesSent < 10_000_000 || status.BytesReceived < 10_000_000 {
		t.Errorf("status after a clean stop: %+v", status)
	}
}

func TestReceivedFilesAreInArrivalOrderByTime(t *testing.T) {
	a, b := newPair(t)
	files := manyMails(0, 20, 10)
	slices.Reverse(files)
	a.post(b.address, files...)
	start(b, a)
	awaitDelivery(a, b, files...)
	var previous time.Time
	for _, file := range files {
		info, err := os.Stat(filepath.Join(b.inbound(a.address), file.Name))
		check(t, err)
		if !info.ModTime().After(previous) {
			t.Errorf("%s is dated %v, and the file before it %v", file.Name, info.ModTime(), previous)
		}
		previous = info.ModTime()
	}
}

func TestCallsThatCrossSettleOnOneSession(t *testing.T) {
	t.Parallel()
	for round := range 20 {
		a, b := newPair(t)
		b.links[0].Host = a.host
		files := manyMails(round, 5, 1000)
		a.post(b.address, files...)
		b.post(a.address, files...)
		start(a, b)
		a.awaitSent(b.address)
		b.awaitSent(a.address)
		testenv.Eventually(t, "both sides hold the same session", func() bool {
			ours, theirs := sessionOf(a), sessionOf(b)
			return ours != nil && theirs != nil && ours.conn.socket.LocalAddr().String() == theirs.conn.socket.RemoteAddr().String()
		})
		a.stop()
		b.stop()
		expectFiles(t, a.inbound(b.address), files...)
		expectFiles(t, b.inbound(a.address), files...)
	}
}

func sessionOf(n *node) *session {
	l := n.Mailer.links[n.links[0].Address]
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.session
}

// answerAs plays the answerer's half of a login, whatever the password.
func (s script) answerAs(node uint16, options string) {
	s.t.Helper()
	s.send(mNul, "OPT "+newChallenge().option()+" "+options)
	s.say(mAdr, address(node).String())
	s.expect(mAdr)
	s.expect(mPwd)
	s.say(mOK, "secure")
}

func TestClashOfCalls(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name     string
		peer     uint16
		refusals int
	}{
		{"the call of the lower address stays", 1, 0},
		{"the higher address gets in by calling again", 3, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			listener := testenv.Listen(t)
			n := newNode(t, 2)
			n.link(address(c.peer), listener.Addr().String())
			n.start()
			ourCall := accept(t, listener)
			ourCall.answerAs(c.peer, optionKeepOpen)
			n.awaitConnected(address(c.peer))
			for range c.refusals {
				tryLogin(t, n, address(c.peer), password, optionKeepOpen).expect(mBsy)
			}
			theirCall := tryLogin(t, n, address(c.peer), password, optionKeepOpen)
			ourCall.expect(mBsy)
			check(t, ourCall.socket.Close())
			theirCall.expect(mOK)
			n.post(address(c.peer), mail(1, 10))
			theirCall.expectOffer()
		})
	}
}

func TestRestartedCallerReplacesItsDeadSession(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	b.lingerBriefly()
	b.start()
	logIn(t, b, a.address, optionKeepOpen)
	// More than the dead connection can buffer, so that b is stuck in writing.
	files := manyMails(1, 2, 8<<20)
	b.post(a.address, files...)
	a.start()
	awaitDelivery(b, a, files...)
}

func TestOutageIsLoggedOnceWithItsRecovery(t *testing.T) {
	a, b := newPair(t)
	a.limits.rescan = 5 * time.Millisecond
	a.post(b.address, mail(1, 10))
	a.start()
	linkErrors := &a.Mailer.links[b.address].linkErrors
	testenv.Eventually(t, "several calls have failed", func() bool {
		linkErrors.mu.Lock()
		defer linkErrors.mu.Unlock()
		return linkErrors.failures >= 5
	})
	if status := a.Status(b.address); !strings.Contains(status.LastError, "refused") || status.NextCall.IsZero() {
		t.Errorf("status during the outage: %+v", status)
	}
	b.start()
	awaitDelivery(a, b, mail(1, 10))
	testenv.Eventually(t, "the recovery is logged", func() bool { return strings.Contains(a.log.String(), `works again" link=1:100/2 failures=`) })
	if count := strings.Count(a.log.String(), "refused"); count != 1 {
		t.Errorf("the outage was logged %d times", count)
	}
}

func TestBackoffIsShortForARestartingPeer(t *testing.T) {
	for err, longest := range map[error]time.Duration{errHungUp: defaultLimits.quickRetry, errTimeout: defaultLimits.slowRetry} {
		l := &link{limits: &defaultLimits, failures: 1000}
		before := time.Now()
		l.backOff(err)
		if next := l.status.NextCall; next.Before(before.Add(longest/2)) || time.Until(next) > longest {
			t.Errorf("after %q the pause is %v, want about %v", err, next.Sub(before), longest)
		}
	}
}

func TestStuckLinkDelaysNoOther(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	a.link(address(3), testenv.Listen(t).Addr().String()) // never answers
	a.link(address(4), "")                                // never reads
	a.limits.login, a.limits.keptOpenIdle = time.Hour, time.Hour
	a.lingerBriefly()
	start(b, a)
	logIn(t, a, address(4), optionKeepOpen)
	a.post(address(4), mail(1, 16<<20))
	a.post(b.address, mail(2, 10))
	awaitDelivery(a, b, mail(2, 10))
}

func TestKeepAlivesAreSent(t *testing.T) {
	n := newAnswerer(t)
	n.limits.rescan, n.limits.keepAlive = time.Millisecond, time.Millisecond
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	for range 3 {
		if f, err := s.read(); err != nil || f.command != mNul {
			t.Fatalf("got %s, %v", f.command, err)
		}
	}
}

func TestSilentPeerIsDropped(t *testing.T) {
	for options, limit := range map[string]time.Duration{"": defaultLimits.idle, optionKeepOpen: defaultLimits.keptOpenIdle} {
		synctest.Test(t, func(t *testing.T) {
			m := newAnswerer(t).newMailer()
			near, far := net.Pipe()
			go m.answer(t.Context(), m.pending.add(far))
			s, began := newScript(t, near, nil), time.Now()
			check(t, near.SetDeadline(began.Add(2*limit)))
			if commands := s.tryLogin(address(1), password, options).expectClosed(); !slices.Contains(commands, mErr) {
				t.Errorf("the peer was not told why: %v", commands)
			}
			synctest.Wait()
			if err := m.Status(address(1)).LastError; err != errTimeout.Error() || time.Since(began) != limit {
				t.Errorf("the session ended after %v with %q, want after %v", time.Since(began), err, limit)
			}
		})
	}
}

func TestHeldMailWaitsForACall(t *testing.T) {
	n := newAnswerer(t)
	check(t, n.outbound.Add(address(1), spool.Hold, mail(1, 10)))
	n.start()
	l := n.Mailer.links[address(1)]
	if n.hasMailToCallFor(l) {
		t.Error("held mail is a reason to call")
	}
	logIn(t, n, address(1), "").expectOffer()
	n.post(address(1), mail(2, 10))
	if !n.hasMailToCallFor(l) {
		t.Error("normal mail is no reason to call")
	}
}

func TestAnotherProgramsFlagHoldsMailBack(t *testing.T) {
	a, b := newPair(t)
	a.limits.rescan = 5 * time.Millisecond
	a.post(b.address, mail(1, 10))
	flag := filepath.Join(a.dir, "out", "00640002.bsy")
	check(t, os.WriteFile(flag, fmt.Appendln(nil, os.Getpid()), 0o600))
	start(b, a)
	a.awaitError(b.address, spool.ErrBusy.Error())
	expectFiles(t, b.inbound(a.address))
	check(t, os.Remove(flag))
	awaitDelivery(a, b, mail(1, 10))
}

func TestMailIsOfferedAfterAnEarlyEOB(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), mail(1, 10))
	n.start()
	s := dial(t, n)
	s.send(mAdr, address(1).String())
	var peer greeting
	_, err := peer.readUntil(s.conn, mAdr, "")
	check(t, err)
	s.send(mPwd, peer.challenge.response(password))
	s.say(mEOB, "")
	s.expect(mOK)
	offer := s.expectOffer()
	s.expect(fileData)
	s.say(mGot, offer.fileID.String())
	s.expect(mEOB)
	s.expectClosed()
	n.awaitSent(address(1))
}

func TestSenderPipelinesUpToItsWindow(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), manyMails(0, sendWindow+1, 10)...)
	n.start()
	s := logIn(t, n, address(1), "")
	var last position
	for range sendWindow {
		last = s.expectOffer()
		s.expect(fileData)
	}
	// Its answer would queue behind any further file.
	s.sayFile("00000001.pkt 1 1 0", []byte("x"))
	s.expect(mGot)
	s.say(mGot, last.fileID.String())
	s.expectOffer()
}

func TestSkippedFileStays(t *testing.T) {
	t.Parallel()
	n := newAnswerer(t)
	n.lingerBriefly()
	n.post(address(1), mail(1, 10))
	n.start()
	s := logIn(t, n, address(1), "")
	offer := s.expectOffer()
	s.expect(fileData)
	s.say(mSkip, offer.fileID.String())
	s.say(mEOB, "")
	s.expect(mEOB)
	s.expectClosed()
	n.awaitError(address(1), "will not take")
	if n.pending(address(1)) != 1 {
		t.Error("the skipped file left the outbound")
	}
}
