package s3

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

func TestURLOfAnObject(t *testing.T) {
	for _, c := range []struct {
		endpoint, bucket string
		addressing       Addressing
		want             string
	}{
		{"", "records", AutoAddressing, "https://records.s3.dualstack.eu-west-3.amazonaws.com/a%20b"},
		{"", "fns.records", AutoAddressing, "https://s3.dualstack.eu-west-3.amazonaws.com/fns.records/a%20b"},
		{"https://storage.googleapis.com", "fns_records", AutoAddressing, "https://storage.googleapis.com/fns_records/a%20b"},
		{"https://s3.example.org:443", "tenant:Records", AutoAddressing, "https://s3.example.org/tenant%3ARecords/a%20b"},
		{"http://s3.example.org:9000", "records", VirtualHosted, "http://records.s3.example.org:9000/a%20b"},
		{"", "records", PathStyle, "https://s3.dualstack.eu-west-3.amazonaws.com/records/a%20b"},
	} {
		location := Location{Bucket: c.bucket, Addressing: c.addressing}
		location.Endpoint, _ = ParseEndpoint(c.endpoint)
		if got := location.urlOf("a b", "eu-west-3").String(); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

// pipeListener serves connections in memory, which lets a test run on synctest's clock.
type pipeListener struct{ conns chan net.Conn }

func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

func (l pipeListener) Close() error {
	close(l.conns)
	return nil
}

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// onFakeClock runs a test with a Client of the handler that has the default limits.
func onFakeClock(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *Client)) {
	t.Setenv("AWS_ACCESS_KEY_ID", "made-up")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "made-up")
	t.Setenv("AWS_SESSION_TOKEN", "")
	synctest.Test(t, func(t *testing.T) {
		listener := pipeListener{make(chan net.Conn)}
		server := &http.Server{Handler: handler}
		go func() { _ = server.Serve(listener) }()
		defer server.Close()
		endpoint, _ := ParseEndpoint("http://127.0.0.1")
		client := New(Location{Bucket: "records", Endpoint: endpoint, Region: "test"}, Limits{})
		client.transport.http.DialContext = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			listener.conns <- far
			return near, nil
		}
		test(t, client)
	})
}

func TestSilenceEndsARequest(t *testing.T) {
	fallSilent := func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "the first part")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}
	onFakeClock(t, fallSilent, func(t *testing.T, client *Client) {
		began := time.Now()
		_, err := client.Get(t.Context(), "a", 100)
		if took := time.Since(began); !errors.Is(err, errSilent) || took != 35*time.Second {
			t.Errorf("got %v after %v", err, took)
		}
	})
}

func TestSlowAnswerMayFinish(t *testing.T) {
	const size = 100
	trickle := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", "x")
		for range size {
			if sleep(r.Context(), 20*time.Second) != nil {
				return
			}
			_, _ = io.WriteString(w, "x")
			_ = http.NewResponseController(w).Flush()
		}
	}
	onFakeClock(t, trickle, func(t *testing.T, client *Client) {
		if content, err := client.Get(t.Context(), "a", size); len(content) != size || err != nil {
			t.Errorf("got %d bytes, %v", len(content), err)
		}
	})
}

func TestUploadMayWaitInAProxysBuffer(t *testing.T) {
	content := bytes.Repeat([]byte("x"), 1_000_000)
	for bytesPerSecond, wantUploads := range map[int64]int{16_000: 1, 3_000: 4} {
		forwardSlowly := func(w http.ResponseWriter, r *http.Request) {
			size, _ := io.Copy(io.Discard, r.Body)
			_ = sleep(r.Context(), time.Duration(size/bytesPerSecond)*time.Second)
			w.Header().Set("ETag", "x")
		}
		onFakeClock(t, forwardSlowly, func(t *testing.T, client *Client) {
			for range wantUploads {
				if client.Put(t.Context(), "a", content, Headers{}) == nil {
					return
				}
			}
			t.Errorf("at %d bytes a second, none of %d uploads finished", bytesPerSecond, wantUploads)
		})
	}
}

func TestPaceAdaptsToThrottling(t *testing.T) {
	const requests, gap = 300, 100 * time.Millisecond
	var lastAllowed time.Time
	throttled := 0
	limit := func(w http.ResponseWriter, _ *http.Request) {
		if time.Since(lastAllowed) < gap {
			throttled++
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		lastAllowed = time.Now()
		w.Header().Set("X-Amz-Request-Id", "1")
		w.WriteHeader(http.StatusNoContent)
	}
	onFakeClock(t, limit, func(t *testing.T, client *Client) {
		began := time.Now()
		for range requests {
			if err := client.Delete(t.Context(), "a"); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(began); took > 2*requests*gap || throttled > requests/3 {
			t.Errorf("it took %v, and %d requests were throttled", took, throttled)
		}
	})
}
