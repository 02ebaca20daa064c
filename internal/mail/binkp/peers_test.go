package binkp

import (
	"context"
	"io"
	"math"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A script is a peer that a test plays frame by frame.
type script struct {
	t *testing.T
	*conn
}

func newScript(t *testing.T, raw net.Conn, err error) script {
	t.Helper()
	check(t, err)
	t.Cleanup(func() { _ = raw.Close() })
	check(t, raw.SetDeadline(time.Now().Add(2*time.Minute)))
	s := newSocket(raw, defaultLimits.linger)
	return script{t, newConn(s, s, Fingerprint{})}
}

func dial(t *testing.T, n *node) script {
	t.Helper()
	raw, err := net.Dial("tcp", n.host)
	return newScript(t, raw, err)
}

func accept(t *testing.T, listener net.Listener) script {
	t.Helper()
	raw, err := listener.Accept()
	return newScript(t, raw, err)
}

// tryLogin calls n, and leaves the verdict unread.
func tryLogin(t *testing.T, n *node, as pkt.Address, password, options string) script {
	t.Helper()
	return dial(t, n).tryLogin(as, password, options)
}

func (s script) tryLogin(as pkt.Address, password, options string) script {
	s.t.Helper()
	s.send(mNul, "OPT "+options)
	s.send(mAdr, as.String()+"@fidonet")
	var peer greeting
	_, err := peer.readUntil(s.conn, mAdr, "")
	check(s.t, err)
	s.say(mPwd, peer.challenge.response(password))
	return s
}

func logIn(t *testing.T, n *node, as pkt.Address, options string) script {
	t.Helper()
	s := tryLogin(t, n, as, password, options)
	s.expect(mOK)
	return s
}

// newAnswerer returns a stopped node that waits for calls from address(1).
func newAnswerer(t *testing.T) *node {
	n := newNode(t, 2)
	n.link(address(1), "")
	return n
}

func (s script) say(c command, text string) {
	s.t.Helper()
	s.send(c, text)
	check(s.t, s.flush())
}

func (s script) sayFile(argument string, data []byte) {
	s.t.Helper()
	s.send(mFile, argument)
	s.sendData(data)
	check(s.t, s.flush())
}

// next returns the next frame that is not M_NUL.
func (s script) next() frame {
	s.t.Helper()
	for {
		f, err := s.read()
		check(s.t, err)
		if f.command != mNul {
			return f
		}
	}
}

func (s script) expect(want command) frame {
	s.t.Helper()
	f := s.next()
	if f.command != want {
		s.t.Fatalf("got %s %q, want %s", f.command, f.text, want)
	}
	return f
}

func (s script) expectText(want command, text string) {
	s.t.Helper()
	if f := s.expect(want); f.text != text {
		s.t.Fatalf("got %s %q, want %q", want, f.text, text)
	}
}

func (s script) expectOffer() position {
	s.t.Helper()
	p, err := parsePosition(s.expect(mFile))
	check(s.t, err)
	return p
}

// expectClosed reads to the end, and returns the commands other than M_NUL.
func (s script) expectClosed() (commands []command) {
	s.t.Helper()
	for {
		f, err := s.read()
		if err != nil {
			if !isTransient(err) {
				s.t.Fatalf("the connection was not closed: %v", err)
			}
			return commands
		}
		if f.command != mNul {
			commands = append(commands, f.command)
		}
	}
}

const neverDrop = math.MaxInt64

// A line stands between two nodes. It drops each connection once either
// direction has carried its quota, and records what passed.
type line struct {
	host    string
	traffic logBuffer
}

func newLine(t *testing.T, target string, quota int64) *line {
	listener := testenv.Listen(t)
	l := &line{host: listener.Addr().String()}
	var tasks sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		tasks.Wait()
	})
	carry := func(to, from net.Conn) {
		defer context.AfterFunc(t.Context(), func() { _ = from.Close() })()
		_, _ = io.CopyN(io.MultiWriter(&l.traffic, to), from, quota)
		_, _ = to.Close(), from.Close()
	}
	tasks.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			tasks.Go(func() { carry(near, far) })
			tasks.Go(func() { carry(far, near) })
		}
	})
	return l
}
