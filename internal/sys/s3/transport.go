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

// exchange sends a request with that body, and reads up to maxAnswer bytes of the
// answer. It fails with errSilent if nothing moves for the length of silence.
func (t *transport) exchange(req *http.Request, body []byte, maxAnswer int64, silence time.Duration) (*response, error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	defer cancel(nil)
	req = req.WithContext(ctx)
	size := int64(len(body))
	t.uploading.Add(size)
	defer t.uploading.Add(-size)

	watchdog := time.AfterFunc(t.extend(silence), func() { cancel(errSilent) })
	defer watchdog.Stop()
	if size > 0 {
		sent := func() { watchdog.Reset(t.extend(silence)) }
		req.Body = io.NopCloser(progressReader{bytes.NewReader(body), sent})
		req.ContentLength = size
	}
	received := func() { watchdog.Reset(silence) }
	res, err := t.roundTrip(req, maxAnswer, received)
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

// extend adds to a limit the time that the present uploads may spend in buffers.
func (t *transport) extend(silence time.Duration) time.Duration {
	rate := int64(bytesPerSilence) >> min(t.slowdowns.Load(), maxSlowdowns)
	periods := float64(t.uploading.Load()) / float64(rate)
	return silence + time.Duration(periods*float64(silence))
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
