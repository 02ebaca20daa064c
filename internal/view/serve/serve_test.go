package serve

import (
	"bufio"
	"context"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestUnreadableRequests(t *testing.T) {
	s := start(t, new(fakeRecords), defaultLimits)
	s.expect("not http\r\n\r\n", 400, nil)
	s.expect(get("/"+strings.Repeat("a", maxHeaderBytes)), 431, nil)
	s.expect(post("/solve", player, strings.Repeat("a", maxBodyBytes+1)), 413, nil)
}

func TestSilentClientsAreDropped(t *testing.T) {
	limits := defaultLimits
	limits.request = 50 * time.Millisecond
	start(t, new(fakeRecords), limits).expect("GET /demo.topology.fnsl HTTP/1.0\r\n", 408, nil)
	start(t, new(fakeRecords), limits).expect("", 408, nil)

	limits = defaultLimits
	limits.idle = 50 * time.Millisecond
	conn := start(t, new(fakeRecords), limits).send("GET / HTTP/1.1\r\nHost: fns\r\n\r\n")
	if _, err := io.ReadAll(conn); err != nil {
		t.Errorf("an idle connection was not closed: %v", err)
	}
}

func TestConnectionLimits(t *testing.T) {
	total, perHost := defaultLimits, defaultLimits
	total.connections, perHost.connectionsPerHost = 2, 2
	for status, limits := range map[int]limits{503: total, 429: perHost} {
		s := start(t, new(fakeRecords), limits)
		// A client that has begun to speak is accepted ahead of a silent one.
		first, _ := s.send("GET"), s.send("GET")
		s.expect("", status, nil)
		_ = first.Close()
		testenv.Eventually(t, "a connection is free again", func() bool {
			conn := s.send(get("/"))
			defer conn.Close()
			line, _ := bufio.NewReader(conn).ReadString('\n')
			return strings.Contains(line, " 404 ")
		})
	}
}

// startDownload returns once the server is sending an update of the greatest
// size to a client that has read next to nothing.
func startDownload(t *testing.T, limits limits) (testServer, *bufio.Reader) {
	records := new(fakeRecords)
	records.records.Store(fnsl.Name("demo.update.linux.fnsl"), make([]byte, fnsl.MaxSize))
	s := startOn(t, smallBuffers{testenv.Listen(t)}, records, limits)
	download := bufio.NewReader(s.send(get("/demo.update.linux.fnsl")))
	if _, err := download.Peek(1); err != nil {
		t.Fatal(err)
	}
	return s, download
}

// smallBuffers keeps the kernel from taking a whole record off the server's hands.
type smallBuffers struct{ net.Listener }

func (l smallBuffers) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return conn, conn.(*net.TCPConn).SetWriteBuffer(64 << 10)
}

func TestUpdateHasItsOwnTimeout(t *testing.T) {
	limits := defaultLimits
	limits.response = time.Nanosecond
	s, download := startDownload(t, limits)
	if got := s.read(download, "GET"); len(got.body) != fnsl.MaxSize {
		t.Errorf("got %d bytes, want %d", len(got.body), fnsl.MaxSize)
	}
}

func TestStopLetsADownloadFinish(t *testing.T) {
	limits := defaultLimits
	limits.stop = time.Hour
	s, download := startDownload(t, limits)
	go s.stop()
	testenv.Eventually(t, "the listener is closed", func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err != nil || conn.Close() != nil
	})
	if got := s.read(download, "GET"); len(got.body) != fnsl.MaxSize {
		t.Errorf("got %d bytes, want %d", len(got.body), fnsl.MaxSize)
	}
}

func TestStopCutsOffAStalledDownload(t *testing.T) {
	limits := defaultLimits
	limits.stop = time.Millisecond
	s, download := startDownload(t, limits)
	s.stop()
	if n, _ := io.Copy(io.Discard, download); n >= fnsl.MaxSize {
		t.Error("the download went on after Serve had returned")
	}
}

func TestStopBeforeStart(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := Serve(ctx, testenv.Listen(t), new(fakeRecords), quiet); err != nil {
		t.Error(err)
	}
}

// failsOnce is a listener whose first Accept fails.
type failsOnce struct {
	net.Listener
	errno syscall.Errno
}

func (l *failsOnce) Accept() (net.Conn, error) {
	if errno := l.errno; errno != 0 {
		l.errno = 0
		return nil, os.NewSyscallError("accept", errno)
	}
	return l.Listener.Accept()
}

func TestAcceptFailures(t *testing.T) {
	startOn(t, &failsOnce{testenv.Listen(t), syscall.EMFILE}, new(fakeRecords), defaultLimits).expect(get("/"), 404, nil)

	if err := Serve(t.Context(), &failsOnce{testenv.Listen(t), syscall.EINVAL}, new(fakeRecords), quiet); err == nil {
		t.Error("Serve hid a broken listener")
	}
}
