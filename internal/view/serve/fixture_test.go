package serve

import (
	"bufio"
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

var (
	quiet = slog.New(slog.DiscardHandler)
	keys  = sync.OnceValues(func() (*sample.Network, error) { return sample.NewNetwork("demo") })
)

func network(t testing.TB, name fnsl.Network) *sample.Network {
	t.Helper()
	n, err := keys()
	if err != nil {
		t.Fatal(err)
	}
	return &sample.Network{Name: name, Root: n.Root, Key: n.Key}
}

// fakeRecords is Records in memory.
type fakeRecords struct {
	records       sync.Map
	bootstrapping atomic.Bool
	reads         atomic.Int32
}

func newFakeRecords(t testing.TB, records ...[]byte) *fakeRecords {
	t.Helper()
	s := new(fakeRecords)
	for _, raw := range records {
		record, err := fnsl.Parse(raw)
		if err != nil {
			t.Fatal(err)
		}
		s.records.Store(record.Name, raw)
	}
	return s
}

func (s *fakeRecords) Served(name fnsl.Name, buf []byte) ([]byte, bool, error) {
	raw, ok := s.records.Load(name)
	if !ok {
		return nil, false, nil
	}
	s.reads.Add(1)
	return append(buf, raw.([]byte)...), true, nil
}

func (s *fakeRecords) Edition(name fnsl.Name) (uint64, error) {
	raw, ok := s.records.Load(name)
	if !ok {
		return 0, nil
	}
	return uint64(crc32.ChecksumIEEE(raw.([]byte))), nil
}

func (s *fakeRecords) IsBootstrapping() bool { return s.bootstrapping.Load() }

func (s *fakeRecords) Networks() ([]fnsl.Network, error) {
	var networks []fnsl.Network
	for name := range s.records.Range {
		networks = append(networks, name.(fnsl.Name).Network())
	}
	slices.Sort(networks)
	return slices.Compact(networks), nil
}

type testServer struct {
	*testing.T
	address string
	stop    func() // returns when Serve has
}

func start(t *testing.T, records Records, limits limits) testServer {
	t.Helper()
	listener, err := Listen(t.Context(), "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return startOn(t, listener, records, limits)
}

func startOn(t *testing.T, listener net.Listener, records Records, limits limits) testServer {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- serve(ctx, listener, records, quiet, limits) }()
	stop := sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	t.Cleanup(stop)
	return testServer{t, listener.Addr().String(), stop}
}

// send opens a connection and writes text to it.
func (s testServer) send(text string) net.Conn {
	s.Helper()
	conn, err := net.Dial("tcp", s.address)
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute))
	if _, err := io.WriteString(conn, text); err != nil {
		s.Fatal(err)
	}
	return conn
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (s testServer) read(from io.Reader, method string) answer {
	s.Helper()
	response, err := http.ReadResponse(bufio.NewReader(from), &http.Request{Method: method})
	if err != nil {
		s.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		s.Fatal(err)
	}
	return answer{response.StatusCode, response.Header, string(body)}
}

func (s testServer) ask(request string) answer {
	s.Helper()
	method, _, _ := strings.Cut(request, " ")
	conn := s.send(request)
	defer conn.Close()
	return s.read(conn, method)
}

// expect checks the status and, with status 200, the record.
func (s testServer) expect(request string, status int, record []byte) {
	s.Helper()
	got := s.ask(request)
	if got.status != status || status == http.StatusOK && got.body != string(record) {
		s.Errorf("%.200q\ngot  %d %.400q\nwant %d %.400q", request, got.status, got.body, status, record)
	}
}

const player = "Frogans Player/1.0"

func get(path string) string {
	return "GET " + path + " HTTP/1.0\r\nPragma: no-cache\r\nUser-Agent: " + player + "\r\nAccept: */*\r\nHost: fns\r\n\r\n"
}

func post(path, agent, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.0\r\nUser-Agent: %s\r\nHost: fns\r\n"+
		"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n%s", path, agent, len(body), body)
}
