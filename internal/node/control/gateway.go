package control

import (
	"bufio"
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"net/http"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
)

// GatewayCommand is the command that ssh runs on the node's machine.
const GatewayCommand = "serve-remote"

// A remote session starts with a RemoteRequest from the command. The gateway
// answers with its greeting line and the Settings, and the API follows. A gateway
// that cannot open the node says why on stderr, and exits.
const gatewayGreeting = "fnsrelay remote " + apiVersion + "\n"

// RemoteRequest says which node a remote command wants. It travels on the stream,
// and not on ssh's command line, where a shell would read it.
type RemoteRequest struct {
	ConfigPath string // empty for the default
	// OnlyDaemon means that the node is not to be opened if no daemon is running.
	OnlyDaemon bool
}

// A Gateway passes the calls of a command on another machine to a node on this one.
type Gateway struct {
	Request RemoteRequest

	stream io.ReadWriteCloser
}

// AcceptRemote reads the request of the command at the other end of a stream.
func AcceptRemote(in io.Reader, out io.WriteCloser) (*Gateway, error) {
	reader := bufio.NewReader(in)
	g := &Gateway{stream: pipes{reader, out}}
	// Given a bufio.Reader, gob reads no further than the value that it decodes.
	if err := gob.NewDecoder(reader).Decode(&g.Request); err != nil {
		return nil, fmt.Errorf(`%s only answers "fnsrelay --remote HOST", which did not call (%w)`, GatewayCommand, err)
	}
	return g, nil
}

// Serve passes calls to the node until the command hangs up or ctx ends. Unless
// onlySet is empty, the node refuses all but what releasing that set takes.
func (g *Gateway) Serve(ctx context.Context, node *Client, onlySet release.Name) error {
	settings := node.Settings
	if onlySet != "" {
		if _, err := routeConfine.call(node, onlySet); err != nil {
			return err
		}
		settings = settings.confinedTo(onlySet)
	}
	if _, err := io.WriteString(g.stream, gatewayGreeting); err != nil {
		return err
	}
	if err := gob.NewEncoder(g.stream).Encode(settings); err != nil {
		return err
	}
	serveHTTP(ctx, g.stream, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := node.forward(w, r); err != nil {
			writeError(w, err)
		}
	}))
	return nil
}

// forward makes another client's call as its own, without reading the bodies.
func (c *Client) forward(w http.ResponseWriter, r *http.Request) error {
	response, err := c.post(r.URL.EscapedPath(), r.Header.Values(argumentsHeader), r.Body)
	if err != nil {
		return err
	}
	defer response.close()
	_, err = response.WriteTo(flushingWriter{w})
	return err
}

// flushingWriter passes each write on at once, since the node may be waiting for
// the command's answer to it.
type flushingWriter struct{ response http.ResponseWriter }

func (w flushingWriter) Write(p []byte) (int, error) {
	n, err := w.response.Write(p)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(w.response).Flush()
}
