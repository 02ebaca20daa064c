package binkp

import (
	"context"
	"fmt"
	"sync"
)

const (
	// optionChannel offers a Channel. It is sent after the login, and only to
	// an fnsrelay node. One that does not know it ignores it.
	optionChannel = "CHANNEL"

	// MaxMessageSize is the size of the largest message that a Channel carries.
	MaxMessageSize = 2 << 20
	// messagePartSize is small, so that a long message leaves most of the line to files.
	messagePartSize = 4 << 10
)

// A MessageHandler takes the messages that arrive on a Channel, and must not keep
// their bytes. An error ends the session.
type MessageHandler func(message []byte) error

// A Channel carries messages beside the files of a kept-open session. They touch
// no disk and are not acknowledged: they arrive in order until the session ends,
// and the rest are lost. Its methods are safe for concurrent use.
type Channel struct {
	session context.Context
	wake    chan<- struct{} // wakes the session's sender

	mu      sync.Mutex
	waiting [][]byte // the first may have been sent in part
}

// IsOpen reports whether the session goes on.
func (c *Channel) IsOpen() bool { return c.session.Err() == nil }

// IsIdle reports whether every message so far has been handed to the connection.
func (c *Channel) IsIdle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) == 0
}

// Send queues a message. It never blocks, so callers wait for IsIdle.
func (c *Channel) Send(message []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = append(c.waiting, message)
	notify(c.wake)
}

// sendPart buffers the next frame of a message, and reports whether there was one.
func (c *Channel) sendPart(to *conn) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) == 0 {
		return false
	}
	rest := c.waiting[0]
	if len(rest) > messagePartSize {
		to.send(mPart, string(rest[:messagePartSize]))
		c.waiting[0] = rest[messagePartSize:]
		return true
	}
	to.send(mMessage, string(rest))
	c.waiting[0] = nil
	c.waiting = c.waiting[1:]
	return true
}

// offersChannel is true of a kept-open session with a node that takes reports.
func (s *session) offersChannel() bool {
	return s.keepOpen && s.peer.run != "" && s.config.Owner != nil
}

// openChannel answers the peer's offer. Any further offer is ignored.
func (r *receiver) openChannel() {
	if r.offersChannel() && r.handleMessage == nil {
		r.handleMessage = r.config.Owner.OnChannel(r.link.Address, r.channel)
	}
}

// takePart collects the frames of a message, and hands it over after the last.
// Without a channel they are unknown commands, which binkp ignores.
func (r *receiver) takePart(f frame) error {
	if r.handleMessage == nil {
		return nil
	}
	if len(r.message)+len(f.data) > MaxMessageSize {
		return violationf("a message is longer than %d bytes", MaxMessageSize)
	}
	r.message = append(r.message, f.data...)
	if f.command == mPart {
		return nil
	}
	message := r.message
	r.message = nil
	if err := r.handleMessage(message); err != nil {
		return fmt.Errorf("cannot read a message: %w", err)
	}
	return nil
}
