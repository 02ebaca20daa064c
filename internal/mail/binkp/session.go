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
	config        *Config
	link          *link   // the one that we called, or the first that the caller proved
	authenticated []*link // the links that the peer authenticated as; link is the first
	served        []*link // those of them that had no other session, whose mail we send
	peer          machine
	conn          *conn
	called        bool // we placed the call
	keepOpen      bool // the session stays open; an "ordinary" one ends after a batch

	inNRMode   bool // we offer every file without an offset
	askedForNR bool
	nr         nrHistory

	ctx     context.Context
	stop    context.CancelCauseFunc
	ended   chan struct{}
	events  chan event
	newMail chan struct{}
	channel *Channel // unused unless both sides offer one

	stale     atomic.Bool // an outbound may have changed since it was read
	worked    atomic.Bool // the session transferred something, or stayed up for a while
	contested atomic.Bool // the peer has called once during this session, and was refused
}

// A direction says which side placed a call.
type direction int

const (
	incoming direction = iota
	outgoing
)

// An event is a message from the receiver to the sender.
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
	// peerFinished says that the peer has sent M_EOB and answered all our M_GETs.
	peerFinished struct{}
	// inputEnded is the last event.
	inputEnded struct{ err error }
)

func (reply) isEvent()        {}
func (answer) isEvent()       {}
func (nrWanted) isEvent()     {}
func (peerFinished) isEvent() {}
func (inputEnded) isEvent()   {}

// eventBuffer holds far more events than a window of files can cause. Two nodes whose
// senders are both blocked in a write therefore keep reading, and do not deadlock.
const eventBuffer = 32 * sendWindow

func (m *Mailer) newSession(ctx context.Context, authenticated []*link, c *conn, peer *greeting, dir direction) *session {
	s := &session{
		config:        &m.config,
		link:          authenticated[0],
		authenticated: authenticated,
		peer:          machine{run: peer.run, host: hostOf(c.socket.RemoteAddr())},
		conn:          c,
		called:        dir == outgoing,
		keepOpen:      peer.keepOpen,
		ended:         make(chan struct{}),
		events:        make(chan event, eventBuffer),
		newMail:       make(chan struct{}, 1),
	}
	if s.keepOpen {
		// A kept-open session serves only one link, because the peer attributes every file
		// in it to that link.
		s.authenticated = authenticated[:1]
	} else {
		var broken bool
		broken, s.nr = s.link.history()
		nrHelps := peer.wantsNR || peer.knowsNR && broken
		s.inNRMode = nrHelps && !s.nr.sendPlain
	}
	s.ctx, s.stop = context.WithCancelCause(ctx)
	s.channel = &Channel{session: s.ctx, wake: s.newMail}
	return s
}

// run transfers files until the session ends, and then releases its links.
func (s *session) run() {
	defer close(s.ended)
	socket := s.conn.socket
	limits := s.link.limits
	socket.readLimit = limits.idle
	socket.writeLimit = limits.idle
	socket.sizeSendQueue(s.link.sendRate.Load())
	if s.keepOpen {
		socket.readLimit = limits.keptOpenIdle
		s.announce()
	}
	if s.offersChannel() {
		s.conn.send(mNul, "OPT "+optionChannel)
	}
	// Closing the socket unblocks a sender or receiver that is stuck on the network.
	context.AfterFunc(s.ctx, func() {
		time.AfterFunc(socket.linger, func() { _ = socket.Close() })
	})

	receiver := newReceiver(s)
	sender := newSender(s)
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
	if errors.Is(err, errTimeout) {
		_ = socket.Close()
	}
	<-received
	if !s.keepOpen {
		outcome := receiver.outcome
		nrRefused := s.askedForNR && peerSentError(err)
		outcome.ignored = len(receiver.requested) > 0 || nrRefused
		outcome.asked = sender.asked
		outcome.advanced = sender.advanced
		outcome.failed = err != nil || leftBehind != nil
		s.link.noteNR(outcome)
	}
	if err == nil {
		// The peer has seen every M_GOT, so a file that comes again is a new delivery.
		s.link.inbox.recent = nil
	}
	for _, l := range s.served {
		l.release(s, cmp.Or(err, leftBehind))
	}
}

func (s *session) announce() {
	if !s.link.linkErrors.active() {
		s.link.log.Info("connected", "tls", !s.conn.peerKey.IsZero(), "called", s.called)
	}
	if s.config.Owner != nil {
		s.config.Owner.OnKeptOpen(s.link.Address, s.called)
	}
}
