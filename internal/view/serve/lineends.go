package serve

import (
	"bytes"
	"net"
)

// tolerantListener accepts requests whose lines end in a bare LF (RFC 1945,
// appendix B). Without it, fasthttp would wait for a CR LF until the timeout.
type tolerantListener struct{ net.Listener }

func (l tolerantListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &tolerantConn{Conn: conn}, nil
}

// tolerantConn rewrites each line end in the first request's header to CR LF. If
// any lacked the CR, it adds "Connection: close". That rules out request smuggling:
// there is no second request on whose start a proxy could disagree with us.
type tolerantConn struct {
	net.Conn
	rewritten bytes.Buffer // input that Read has yet to return

	pendingCR  bool // the last byte was a CR, which may begin a line end
	inLine     bool // the current line is not empty
	inHeader   bool // the request line has begun
	pastHeader bool // the header has ended, so the rest is passed through
	sawBareLF  bool // a line has ended in LF alone
}

func (c *tolerantConn) Read(p []byte) (int, error) {
	for c.rewritten.Len() == 0 {
		n, err := c.Conn.Read(p)
		if c.pastHeader || n == 0 {
			return n, err
		}
		c.rewrite(p[:n])
	}
	return c.rewritten.Read(p)
}

func (c *tolerantConn) rewrite(data []byte) {
	c.rewritten.Grow(len(data))
	for len(data) > 0 && !c.pastHeader {
		if c.pendingCR && data[0] != '\n' {
			c.addText([]byte{'\r'})
		}
		text, rest, ended := bytes.Cut(data, []byte{'\n'})
		if len(text) > 0 {
			text, c.pendingCR = bytes.CutSuffix(text, []byte{'\r'})
			c.addText(text)
		}
		if ended {
			c.endLine()
		}
		data = rest
	}
	c.rewritten.Write(data)
}

func (c *tolerantConn) addText(text []byte) {
	if len(text) > 0 {
		c.rewritten.Write(text)
		c.inLine = true
		c.inHeader = true
	}
}

func (c *tolerantConn) endLine() {
	c.sawBareLF = c.sawBareLF || !c.pendingCR
	c.pastHeader = c.inHeader && !c.inLine
	if c.pastHeader && c.sawBareLF {
		c.rewritten.WriteString("Connection: close\r\n")
	}
	c.rewritten.WriteString("\r\n")
	c.pendingCR = false
	c.inLine = false
}
