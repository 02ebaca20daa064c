package serve

import (
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
)

func TestBareLineFeeds(t *testing.T) {
	demo := network(t, "demo")
	shop := demo.Lookup("shop", 1)
	s := start(t, newFakeRecords(t, demo.Topology(1), shop), defaultLimits)
	s.expect("GET /demo.lookup.shop.fnsl HTTP/1.0\n\n", 200, shop)
	s.expect(strings.ReplaceAll(post("/solve", player, "address=demo*shop"), "\r", ""), 200, shop)

	const request = "GET /demo.lookup.shop.fnsl HTTP/1.1\nHost: fns\nConnection: keep-alive\n\n"
	if got, err := io.ReadAll(s.send(request + request)); err != nil || strings.Count(string(got), "200 OK") != 1 {
		t.Errorf("got %q, %v; want one answer and the end of the connection", got, err)
	}
}

type readerConn struct {
	net.Conn
	from io.Reader
}

func (c readerConn) Read(p []byte) (int, error) { return c.from.Read(p) }

func TestOnlyTheFirstHeadIsRewritten(t *testing.T) {
	for sent, want := range map[string]string{
		"A\r\nB\r\n\r\nbody\n\n": "A\r\nB\r\n\r\nbody\n\n",
		"A\nB\n\nbody\n":         "A\r\nB\r\nConnection: close\r\n\r\nbody\n",
		"A\r\nB\n\r\n":           "A\r\nB\r\nConnection: close\r\n\r\n",
		"\r\nA\r\n\n":            "\r\nA\r\nConnection: close\r\n\r\n",
		"A\rB\r\r\n\r\n":         "A\rB\r\r\n\r\n",
	} {
		for _, from := range []io.Reader{strings.NewReader(sent), iotest.OneByteReader(strings.NewReader(sent))} {
			if got, err := io.ReadAll(&tolerantConn{Conn: readerConn{from: from}}); err != nil || string(got) != want {
				t.Errorf("%q became %q, %v; want %q", sent, got, err, want)
			}
		}
	}
}
