package binkp

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"
)

// A session moves files over a connection that has logged in. A receiver
// reads and a sender writes, each on its own goroutine and with its own state.
// All that passes between them is events, one way.
type session struct {
	config   *Config
	link     *link   // the one that we called, or the first that the caller proved
	proven   []*link // whose mail the peer may bring; link is the first
	served   []*link // whose mail we send: those of proven that had no other session
	peer     machine
	conn     *conn
	called   bool // by us
	keepOpen bool

	inNRMode   bool // we offer every file without an offset
	askedForNR bool
	nr         nrRecord

	ctx     context.Context
	stop    context.CancelCauseFunc
	ended   chan struct{}
	events  chan event
	newMail chan struct{}

	stale     atomic.Bool // an outbound may have changed since it was read
	worked    atomic.Bool // carried something, or lasted
	contested atomic.Bool
}

// An event is the receiver's word to the sender. The kinds are below.
type event interface{ isEvent() }

type (
	// reply is a command to send to the peer.
	reply struct {
		command command
		text    string
	}
	// answer is the peer's M_GOT, M_SKIP or M_GET for a file of ours.
	answer struct {
		command command
		position
	}
	// nrWanted is a request for NR mode that came after the login.
	nrWanted struct{}
	// peerFinished says that the peer has no more to send, and owes us nothing.
	peerFinished struct{}
	// inputEnded is the last event.
	inputEnded struct{ err error }
)

func (reply) isEvent()        {}
func (answer) isEvent()       {}
func (nrWanted) isEvent()     {}
func (peerFinished) isEvent() {}
func (inputEnded) isEvent()   {}

// eventBuffer holds far more than a window of files can cause, so that two
// nodes that are both blocked in writing still read.
const eventBuffer = 32 * sendWindow

func (m *Mailer) newSession(ctx context.Context, proven []*link, c *conn, peer *greeting, called bool) *session {
	s := &session{
		config:   &m.config,
		link:     proven[0],
		proven:   proven,
		peer:     machine{peer.run, hostOf(c.socket.RemoteAddr())},
		conn:     c,
		called:   called,
		keepOpen: peer.keepOpen,
		ended:    make(chan struct{}),
		events:   make(chan event, eventBuffer),
		newMail:  make(chan struct{}, 1),
	}
	if s.keepOpen {
		// Each link keeps a session of its own open, and the peer files all that
		// one carries under that link.
		s.proven = proven[:1]
	} else {
		var broken bool
		broken, s.nr = s.link.history()
		s.inNRMode = !s.nr.sendPlain && (peer.wantsNR || peer.knowsNR && broken)
	}
	s.ctx, s.stop = context.WithCancelCause(ctx)
	return s
}

func (s *session) run() {
	defer close(s.ended)
	socket, limits := s.conn.socket, s.link.limits
	socket.readLimit, socket.writeLimit = limits.idle, limits.idle
	socket.fitTo(s.link.sendRate.Load())
	if s.keepOpen {
		socket.readLimit = limits.keptOpenIdle
		s.announce()
	}
	// This frees whichever half is stuck on the network.
	context.AfterFunc(s.ctx, func() { time.AfterFunc(limits.linger, func() { _ = socket.Close() }) })

	receiver, sender := newReceiver(s), newSender(s)
	received := make(chan struct{})
	go func() {
		defer close(received)
		receiver.run()
	}()
	err := sender.exchange()
	leftBehind := sender.close(err)
	if err != nil && s.ctx.Err() != nil {
		err = context.Cause(s.ctx)
	}
	s.stop(err)
	s.conn.sayGoodbye(err)
	if errors.Is(err, errSilent) {
		_ = socket.Close()
	}
	<-received
	if !s.keepOpen {
		outcome := receiver.outcome
		outcome.unheeded = len(receiver.requested) > 0 || s.askedForNR && peerObjects(err)
		outcome.asked, outcome.advanced = sender.asked, sender.advanced
		s.link.noteNR(outcome, cmp.Or(err, leftBehind) != nil)
	}
	if err == nil {
		// The peer has seen every M_GOT, so a file that comes again is meant to.
		s.link.inbox.recent = nil
	}
	for _, l := range s.served {
		l.release(s, cmp.Or(err, leftBehind))
	}
}

func (s *session) announce() {
	if !s.link.down.active() {
		s.link.log.Info("connected", "tls", !s.conn.peerKey.IsZero(), "called", s.called)
	}
	if s.config.OnKeptOpen != nil {
		s.config.OnKeptOpen(s.link.Address, s.called)
	}
}
