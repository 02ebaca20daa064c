package binkp

import (
	"bufio"
	"io"
	"net"
	"sync/atomic"
	"time"
)

const (
	// flushSize is how many bytes are buffered before they are written.
	flushSize = 64 << 10
	// unsentTime bounds the unsent data in the kernel's queue to what the connection sends
	// in this time, or to flushSize if that is more.
	unsentTime = 20 * time.Millisecond
)

// A socket is the TCP connection beneath any TLS. It counts the bytes on the wire,
// applies timeouts, and buffers input so that the first byte can be peeked at.
type socket struct {
	net.Conn
	buffered       *bufio.Reader
	sent, received atomic.Uint64

	// Once set, a read or write that takes this long fails.
	readLimit, writeLimit time.Duration
	linger                time.Duration // how long closing waits for the peer
	unsentLimit           int           // the current limit on the kernel's queue, in bytes
}

func newSocket(c net.Conn, linger time.Duration) *socket {
	return &socket{Conn: c, buffered: bufio.NewReaderSize(c, 32<<10), linger: linger}
}

func (s *socket) Read(p []byte) (int, error) {
	if s.readLimit > 0 && s.buffered.Buffered() == 0 {
		_ = s.SetReadDeadline(time.Now().Add(s.readLimit))
	}
	n, err := s.buffered.Read(p)
	s.received.Add(uint64(n))
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if s.writeLimit > 0 {
		_ = s.SetWriteDeadline(time.Now().Add(s.writeLimit))
	}
	n, err := s.Conn.Write(p)
	s.sent.Add(uint64(n))
	return n, err
}

// sizeSendQueue sizes the kernel's queue for a rate in bytes a second. It ignores
// changes of less than a factor of two.
func (s *socket) sizeSendQueue(rate int64) {
	wanted := float64(rate) * unsentTime.Seconds()
	limit := int(min(max(wanted, flushSize), 1<<30))
	if limit > 2*s.unsentLimit || limit < s.unsentLimit/2 {
		s.unsentLimit = limit
		limitUnsent(s.Conn, limit)
	}
}

func (s *socket) closeWrite() {
	if half, ok := s.Conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
}

// drain reads until the peer closes. Closing with input unread would reset the
// connection, and the peer might lose the last frames that we sent.
func (s *socket) drain() { _, _ = io.Copy(io.Discard, s.buffered) }

// closeGracefully closes the socket once the peer has closed its side, or after s.linger.
func (s *socket) closeGracefully() {
	s.closeWrite()
	_ = s.SetReadDeadline(time.Now().Add(s.linger))
	s.drain()
	_ = s.Close()
}

// A conn carries frames. One goroutine may read while another writes.
type conn struct {
	socket  *socket
	stream  io.ReadWriter // the socket, or TLS over it
	peerKey Fingerprint   // zero without TLS

	frames  frameReader
	pending []byte
	// writeErr is the first failed write. Nothing is written after it, because the peer
	// would read the next frame as the rest of a partly written one.
	writeErr error
}

func newConn(s *socket, stream io.ReadWriter, peerKey Fingerprint) *conn {
	return &conn{socket: s, stream: stream, peerKey: peerKey, frames: frameReader{r: stream}}
}

func (c *conn) read() (frame, error) {
	f, err := c.frames.read()
	return f, normalizeNetError(err)
}

// send and sendData only buffer a frame; flush writes.
func (c *conn) send(cmd command, text string) { c.pending = appendCommand(c.pending, cmd, text) }
func (c *conn) sendData(data []byte)          { c.pending = appendData(c.pending, data) }

func (c *conn) flush() error {
	if len(c.pending) == 0 {
		return nil
	}
	if c.writeErr == nil {
		_, c.writeErr = c.stream.Write(c.pending)
	}
	c.pending = c.pending[:0]
	return normalizeNetError(c.writeErr)
}

// sayGoodbye tells the peer what it needs to know about why we are leaving.
func (c *conn) sayGoodbye(reason error) {
	if cmd, text := closingFrame(reason); cmd != noCommand {
		c.send(cmd, text)
	}
	_ = c.flush()
	c.socket.closeWrite()
}

// hangUp ends a connection that has no session.
func (c *conn) hangUp(reason error) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.socket.linger))
	c.sayGoodbye(reason)
	c.socket.closeGracefully()
}
