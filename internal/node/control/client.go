package control

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Client is a command's connection to its node. It is safe for concurrent use.
type Client struct {
	Settings Settings

	ctx    context.Context
	cancel context.CancelCauseFunc
	conn   *http.ClientConn
	// isRemote means that the node's paths are not those of this machine.
	isRemote bool
	// wait returns once a node that was opened for this client has closed its
	// store. It is nil if the node runs on without the client.
	wait func() error
}

// Open connects to the daemon or, if none is running, opens the node itself. If
// another command has the store, Open waits, and calls waiting once to say so.
func Open(ctx context.Context, cfg *config.Config, waiting func()) (*Client, error) {
	const (
		pause       = 50 * time.Millisecond
		silentTries = 20
	)
	for tries := 0; ; tries++ {
		c, err := openDaemon(ctx, cfg)
		if errors.Is(err, ErrNoDaemon) {
			c, err = openStandalone(ctx, cfg)
		}
		if !errors.Is(err, store.ErrLocked) {
			return c, err
		}
		if tries == silentTries {
			waiting()
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(pause):
		}
	}
}

// newClient starts the API on any byte stream whose other end is ServeStream.
// The stream is closed when ctx ends, or with the client.
func newClient(ctx context.Context, settings Settings, stream io.ReadWriteCloser) (*Client, error) {
	c := &Client{Settings: settings}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	// Closing the stream also ends a write that is stuck.
	context.AfterFunc(c.ctx, func() { _ = stream.Close() })
	conn, err := dialHTTP(c.ctx, stream)
	if err != nil {
		err = c.explain(err)
		c.cancel(nil)
		return nil, err
	}
	c.conn = conn
	return c, nil
}

func (c *Client) hello() error {
	_, err := routeHello.call(c, none{})
	return err
}

// Close ends the session. If the node was opened for this client, Close waits
// until the store is free, and returns any damage that was found in it.
func (c *Client) Close() error {
	c.cancel(nil)
	_ = c.conn.Close()
	if c.wait == nil {
		return nil
	}
	return c.wait()
}

// post sends a request, and returns once the response has begun.
func (c *Client) post(path string, arguments []string, body io.Reader) (*response, error) {
	request, err := http.NewRequestWithContext(c.ctx, http.MethodPost, "http://node"+path, body)
	if err != nil {
		return nil, err
	}
	request.Header[argumentsHeader] = arguments
	httpResponse, err := c.conn.RoundTrip(request) //nolint:bodyclose // The caller closes it, with response.close.
	if err != nil {
		return nil, c.explain(err)
	}
	reader := bufio.NewReader(responseBody{c, httpResponse})
	return &response{Reader: reader, decoder: gob.NewDecoder(reader), body: httpResponse.Body}, nil
}

// explain turns an error of the connection into one for the operator.
func (c *Client) explain(err error) error {
	switch {
	case errors.Is(context.Cause(c.ctx), errFrozen):
		return errFrozen
	case c.ctx.Err() != nil:
		return errInterrupted
	default:
		// The cause is not wrapped, lest a caller take it for the end of the data.
		return fmt.Errorf("%w: %s", errDisconnected, err.Error())
	}
}

// responseBody reads a response. It returns io.EOF only at the end of a call
// that succeeded, and the node's Error at the end of one that failed.
type responseBody struct {
	client   *Client
	response *http.Response
}

func (b responseBody) Read(p []byte) (int, error) {
	n, err := b.response.Body.Read(p)
	if err == nil {
		return n, nil
	}
	if !errors.Is(err, io.EOF) {
		return n, b.client.explain(err)
	}
	if failure := readError(b.response.Trailer); failure != nil {
		return n, failure
	}
	return n, io.EOF
}

// A response is the command's end of a call. It can be read as bytes, as values,
// or as values followed by bytes.
type response struct {
	*bufio.Reader
	decoder *gob.Decoder
	body    io.Closer
}

// receive decodes the next value. It returns io.EOF if the call has succeeded
// and there are no more.
func (r *response) receive(value any) error { return r.decoder.Decode(value) }

// receiveLast decodes a value and waits for the call to end.
func (r *response) receiveLast(value any) error {
	if err := r.receive(value); err != nil {
		return err
	}
	_, err := r.WriteTo(io.Discard)
	return err
}

// close cancels the call, unless it has ended.
func (r *response) close() { _ = r.body.Close() }
