package control

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

// frameSize is the most that travels in one HTTP/2 frame. The default of 16 KiB
// would slow down bulk data.
const frameSize = 256 << 10

// http2Config leaves the connection more buffer than one call can fill, so that
// a call whose body is not being read does not hold up the others.
func http2Config() *http.HTTP2Config {
	return &http.HTTP2Config{
		MaxReadFrameSize:              frameSize,
		MaxReceiveBufferPerStream:     2 << 20,
		MaxReceiveBufferPerConnection: 3 << 20,
	}
}

// onlyHTTP2 also makes the server hang up at once on an older command, whose
// first bytes are not the HTTP/2 preface.
func onlyHTTP2() *http.Protocols {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

// dialHTTP starts the client's side of HTTP/2 on a stream.
func dialHTTP(ctx context.Context, stream io.ReadWriteCloser) (*http.ClientConn, error) {
	transport := &http.Transport{
		Protocols:          onlyHTTP2(),
		HTTP2:              http2Config(),
		DisableCompression: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return newStreamConn(stream), nil
		},
	}
	return transport.NewClientConn(ctx, "http", "node:80") // the address is never looked up
}

// serveHTTP serves HTTP/2 on a stream until either side closes it or ctx ends.
// It then cancels the requests in progress, but does not wait for them.
func serveHTTP(ctx context.Context, stream io.ReadWriteCloser, handler http.Handler) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conn := newStreamConn(stream)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	server := &http.Server{
		Handler:     handler,
		Protocols:   onlyHTTP2(),
		HTTP2:       http2Config(),
		BaseContext: func(net.Listener) context.Context { return ctx },
		// All that it would log is that a command hung up.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	_ = server.Serve(&streamListener{conn: conn}) // always net.ErrClosed
}

// streamConn makes a net.Conn of any byte stream. It ignores deadlines, which
// neither side sets.
type streamConn struct {
	io.ReadWriter
	closeOnce func() error
	closed    chan struct{}
}

func newStreamConn(stream io.ReadWriteCloser) *streamConn {
	c := &streamConn{ReadWriter: stream, closed: make(chan struct{})}
	c.closeOnce = sync.OnceValue(func() error {
		defer close(c.closed)
		return stream.Close()
	})
	return c
}

func (c *streamConn) Close() error                   { return c.closeOnce() }
func (*streamConn) LocalAddr() net.Addr              { return &net.UnixAddr{} }
func (*streamConn) RemoteAddr() net.Addr             { return &net.UnixAddr{} }
func (*streamConn) SetDeadline(time.Time) error      { return nil }
func (*streamConn) SetReadDeadline(time.Time) error  { return nil }
func (*streamConn) SetWriteDeadline(time.Time) error { return nil }

// streamListener accepts one connection, and stays open as long as that does.
type streamListener struct {
	conn     *streamConn
	accepted bool
}

func (l *streamListener) Accept() (net.Conn, error) {
	if !l.accepted {
		l.accepted = true
		return l.conn, nil
	}
	<-l.conn.closed
	return nil, net.ErrClosed
}

func (l *streamListener) Close() error   { return l.conn.Close() }
func (l *streamListener) Addr() net.Addr { return l.conn.LocalAddr() }
