package s3

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"
)

// errSilent ends a request on which nothing has moved for too long.
var errSilent = errors.New("does not answer in time")

// stallAfter is the silence after which a request is suspected of being stuck.
const stallAfter = 3 * time.Second

// An upload disappears into the buffers of the kernel, a proxy or a tunnel long
// before it has crossed the line, and that looks like silence. So the limit is
// extended by the time that those bytes need on a slow line.
const (
	// bytesPerSilence is what such a line carries within the limit: 16 kB/s by default.
	bytesPerSilence = 480_000
	// maxSlowdowns is how often that rate is halved after an upload has timed out.
	maxSlowdowns = 4
)

// transport makes HTTP requests whose time limit measures silence, not length.
type transport struct {
	http      *http.Transport
	uploading atomic.Int64 // the bytes of all unanswered uploads, which share the line
	slowdowns atomic.Int64 // how many large uploads have timed out
}

func newTransport() *transport {
	return &transport{http: &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSHandshakeTimeout: time.Minute, // A handshake outlives the request that began it.
		MaxIdleConnsPerHost: Connections,
		IdleConnTimeout:     time.Minute,
		DisableCompression:  true,
	}}
}

// exchange sends the signed headers with the body of req, and reads the answer. It
// fails with errSilent if nothing moves for the length of req.silence.
func (t *transport) exchange(signed *http.Request, req request) (*response, error) {
	ctx, cancel := context.WithCancelCause(signed.Context())
	defer cancel(nil)
	signed = signed.WithContext(ctx)
	size := int64(len(req.body))
	t.uploading.Add(size)
	defer t.uploading.Add(-size)

	watchdog := time.AfterFunc(req.silence, func() { cancel(errSilent) })
	defer watchdog.Stop()
	stall := time.AfterFunc(stallAfter, req.reportStall)
	defer stall.Stop()
	restartTimers := func(extra time.Duration) {
		watchdog.Reset(req.silence + extra)
		stall.Reset(stallAfter + extra)
	}
	sent := func() { restartTimers(t.timeInBuffers(req.silence)) }
	received := func() { restartTimers(0) }

	sent()
	if size > 0 {
		signed.Body = io.NopCloser(progressReader{bytes.NewReader(req.body), sent})
		signed.ContentLength = size
	}
	res, err := t.roundTrip(signed, max(req.maxAnswer, maxErrorBytes), received)
	if err != nil && errors.Is(context.Cause(ctx), errSilent) {
		if size > bytesPerSilence>>maxSlowdowns {
			t.slowdowns.Add(1)
		}
		// A NAT that forgot this connection has probably forgotten the others too.
		t.http.CloseIdleConnections()
		return nil, errSilent
	}
	return res, err
}

func (t *transport) roundTrip(req *http.Request, maxAnswer int64, received func()) (*response, error) {
	res, err := t.http.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	received()
	body, err := io.ReadAll(io.LimitReader(progressReader{res.Body, received}, maxAnswer))
	if err != nil {
		return nil, err
	}
	return &response{status: res.StatusCode, header: res.Header, body: body}, nil
}

// timeInBuffers returns how long the present uploads may look like silence.
func (t *transport) timeInBuffers(silence time.Duration) time.Duration {
	rate := int64(bytesPerSilence) >> min(t.slowdowns.Load(), maxSlowdowns)
	periods := float64(t.uploading.Load()) / float64(rate)
	return time.Duration(periods * float64(silence))
}

// A progressReader calls moved after each read.
type progressReader struct {
	source io.Reader
	moved  func()
}

func (r progressReader) Read(p []byte) (int, error) {
	defer r.moved()
	return r.source.Read(p)
}
