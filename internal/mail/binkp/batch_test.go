package binkp

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/binkdtest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// unpacked is a backlog that enters the outbound only when the mailer asks.
type unpacked struct {
	node  *node
	to    pkt.Address
	files []spool.File
	stuck bool
}

func (u *unpacked) Due() bool { return len(u.files) > 0 }

func (u *unpacked) Pack() (bool, error) {
	if u.stuck {
		return false, nil
	}
	file := u.files[0]
	u.files = u.files[1:]
	return true, u.node.outbound.Add(u.to, spool.Hold, file)
}

// take reads the next file, which has one frame, and acknowledges it.
func (s script) take() string {
	s.t.Helper()
	offer := s.expectOffer()
	s.expect(fileData)
	s.say(mGot, offer.fileID.String())
	return offer.name
}

func (n *node) postUrgent(to pkt.Address, file spool.File) {
	n.t.Helper()
	check(n.t, n.outbound.Add(to, spool.Crash, file))
	n.Wake(to)
}

// attach lists a file as another tosser would.
func (n *node) attach(flow string, file spool.File) {
	n.t.Helper()
	path := filepath.Join(n.dir, file.Name)
	check(n.t, os.WriteFile(path, file.Content, 0o600))
	check(n.t, os.MkdirAll(filepath.Join(n.dir, "out"), 0o700))
	check(n.t, os.WriteFile(filepath.Join(n.dir, "out", flow), []byte("^"+path+"\n"), 0o600))
}

func TestBinkdGetsTheWholeBacklogInOneCall(t *testing.T) {
	p := newBinkdPair(t, binkdCase{peer: binkdtest.Peer{Password: password}, toTake: manyMails(100, 1, 10)})
	p.ours = manyMails(0, 12, 100)
	backlog := &unpacked{node: p.node, to: address(2), files: p.ours}
	p.backlog = func(pkt.Address) Backlog { return backlog }
	p.run()
	p.awaitExchange()
	p.expectNoFailure()
}

func TestBatchEndsUnderASteadyStream(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), mail(0, 10))
	n.start()
	s := logIn(t, n, address(1), "")
	offer := s.expectOffer()
	s.expect(fileData)
	n.post(address(1), mail(1, 10))
	n.postUrgent(address(1), mail(2, 10))
	late := s.expectOffer()
	s.expect(fileData)
	s.say(mGot, offer.fileID.String())
	n.awaitPending(address(1), 2)
	n.postUrgent(address(1), mail(3, 10))
	s.say(mGot, late.fileID.String())
	if s.expect(mEOB); late.name != mail(2, 0).Name {
		t.Errorf("%s joined the batch", late.name)
	}
	check(t, s.socket.Close())
}

func TestBatchEndsIfNothingCanBePacked(t *testing.T) {
	n := newAnswerer(t)
	n.backlog = func(pkt.Address) Backlog { return &unpacked{files: manyMails(0, 1, 1), stuck: true} }
	n.start()
	s := logIn(t, n, address(1), "")
	s.expect(mEOB)
	check(t, s.socket.Close())
}

func TestUrgentFilePassesTheQueueAndTheWindow(t *testing.T) {
	n := newAnswerer(t)
	n.post(address(1), manyMails(0, sendWindow+5, 10)...)
	n.start()
	s := logIn(t, n, address(1), "")
	for range sendWindow {
		s.expectOffer()
		s.expect(fileData)
	}
	n.postUrgent(address(1), mail(99, 10))
	if name := s.take(); name != mail(99, 0).Name {
		t.Errorf("%s came first", name)
	}
	check(t, s.socket.Close())
}

func TestUrgentFileFollowsTheOneThatIsBeingSent(t *testing.T) {
	t.Parallel()
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, address(1), optionKeepOpen)
	s.sayFile("00000001.pkt 1 1 0", []byte("x"))
	s.expect(mGot) // so the session has begun, and later files come with their data
	n.post(address(1), mail(1, 4<<20), mail(2, 10))
	first := s.expectOffer()
	if first.offset == askOffset {
		s.say(mGet, position{first.fileID, 0}.String())
		s.expectOffer()
	}
	n.postUrgent(address(1), mail(3, 10))
	f := s.next()
	for f.command == fileData {
		f = s.next()
	}
	if !strings.HasPrefix(f.text, mail(3, 0).Name) {
		t.Errorf("%s %s came next", f.command, f.text)
	}
	check(t, s.socket.Close())
}

func TestMeterFollowsTheLine(t *testing.T) {
	var m meter
	now := time.Unix(0, 0)
	carry := func(bytes int, takes time.Duration) {
		m.sent(now, bytes)
		m.acknowledged(now.Add(takes), int64(bytes), now)
		now = now.Add(takes + time.Minute)
	}
	if carry(100, 50*time.Millisecond); m.rate() != 0 {
		t.Errorf("a lone small file gave a rate of %.0f", m.rate())
	}
	for _, rate := range []int{10_000_000, 1_000_000} {
		for range 20 {
			carry(rate, time.Second)
		}
		if got := m.rate() / float64(rate); got < 0.99 || got > 1.01 {
			t.Errorf("the rate is %.0f, want %d", m.rate(), rate)
		}
	}
	m.sent(now, 2_000_000)
	if pause := m.pause(now).Round(50 * time.Millisecond); pause != 1700*time.Millisecond || m.pause(now.Add(pause+time.Second/10)) != 0 {
		t.Errorf("with two seconds in flight, the next file waits %v", pause)
	}
}

func TestBinkdIsCalledForAPollFlag(t *testing.T) {
	p := newBinkdPair(t, binkdCase{weCall: true, peer: binkdtest.Peer{Password: password}})
	p.limits.rescan = 5 * time.Millisecond
	p.run()
	p.awaitExchange()
	p.toTake = manyMails(1, 1, 100)
	p.giveBinkd(spool.Hold)
	flag := filepath.Join(p.dir, "out", "00640002.ilo")
	check(t, os.MkdirAll(filepath.Dir(flag), 0o700))
	check(t, os.WriteFile(flag, nil, 0o600))
	p.awaitExchange()
	testenv.Eventually(t, "the flag is gone", func() bool { return len(filesIn(filepath.Dir(flag))) == 0 })
}

func TestBinkdFindsOurMailBesideAFlowFileThatWeCannotUse(t *testing.T) {
	p := newBinkdPair(t, binkdCase{peer: binkdtest.Peer{Password: password}, toTake: manyMails(1, 1, 100)})
	check(t, os.Mkdir(filepath.Join(p.binkd.Outbound, "00640001.flo"), 0o700))
	p.run()
	testenv.Eventually(t, "the mail arrives", func() bool { return p.received.Load() == 1 })
}

func TestForeignFileThatIsRefusedHoldsNothingUp(t *testing.T) {
	for _, refusal := range []command{mSkip, mErr} {
		n := newAnswerer(t)
		n.attach("00640001.clo", spool.File{Name: "theirs.txt", Content: []byte("x")})
		n.start()
		l := n.Mailer.links[address(1)]
		s := logIn(t, n, address(1), "")
		offer := s.expectOffer()
		s.say(refusal, offer.fileID.String())
		s.say(mEOB, "")
		s.expectClosed()
		check(t, s.socket.Close())
		testenv.Eventually(t, "the session has ended", func() bool { return sessionOf(n) == nil })
		if _, callOnMail := l.untilCall(); n.hasMailToCallFor(l) || refusal == mSkip && !callOnMail {
			t.Errorf("after %s we would call for it, or not call for other mail", refusal)
		}
		n.post(address(1), mail(1, 10))
		s = logIn(t, n, address(1), "")
		if got := s.take() + " " + s.take(); got != mail(1, 0).Name+" theirs.txt" {
			t.Errorf("after %s the order is %s", refusal, got)
		}
		check(t, s.socket.Close())
	}
}
