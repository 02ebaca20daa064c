package binkp

import (
	"bufio"
	"io"
	"net"
	"sync/atomic"
	"time"
)

const (
	// flushSize is how much is gathered for one write.
	flushSize = 64 << 10
	// unsentTime is for how long the kernel may have data in hand, if that is more than flushSize.
	unsentTime = 20 * time.Millisecond
)

// A socket counts the bytes on the wire, beneath any TLS, and lets the first
// of them be looked at.
type socket struct {
	net.Conn
	buffered       *bufio.Reader
	sent, received atomic.Uint64

	// Once set, a read or write that takes this long fails.
	readLimit, writeLimit time.Duration
	unsentLimit           int
}

func newSocket(c net.Conn) *socket {
	return &socket{Conn: c, buffered: bufio.NewReaderSize(c, 32<<10)}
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

// fitTo sizes the kernel's queue for a line of that many bytes a second.
func (s *socket) fitTo(rate int64) {
	limit := int(min(max(float64(rate)*unsentTime.Seconds(), flushSize), 1<<30))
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
// connection, which can take our last words with it.
func (s *socket) drain() { _, _ = io.Copy(io.Discard, s.buffered) }

func (s *socket) closeGently(linger time.Duration) {
	s.closeWrite()
	_ = s.SetReadDeadline(time.Now().Add(linger))
	s.drain()
	_ = s.Close()
}

// A conn carries frames. One goroutine may read while another writes.
type conn struct {
	socket  *socket
	stream  io.ReadWriter // the socket, or TLS over it
	peerKey Fingerprint   // zero without TLS

	frames   frameReader
	pending  []byte
	writeErr error // once a frame may be torn, whatever follows would be taken for its rest
}

func newConn(s *socket, stream io.ReadWriter, peerKey Fingerprint) *conn {
	return &conn{socket: s, stream: stream, peerKey: peerKey, frames: frameReader{r: stream}}
}

func (c *conn) read() (frame, error) {
	f, err := c.frames.read()
	return f, plainly(err)
}

// send and sendData only gather; flush writes.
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
	return plainly(c.writeErr)
}

// sayGoodbye tells the peer what it needs to know about why we are leaving.
func (c *conn) sayGoodbye(reason error) {
	if cmd, text := lastWords(reason); cmd != noCommand {
		c.send(cmd, text)
	}
	_ = c.flush()
	c.socket.closeWrite()
}

// hangUp ends a connection that has no session.
func (c *conn) hangUp(reason error, linger time.Duration) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(linger))
	c.sayGoodbye(reason)
	c.socket.closeGently(linger)
}
