package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/gob"
	"io"
	"net/http"
	"reflect"
)

// none is the request of a route without arguments, or the response of one
// without a result.
type none struct{}

// A handler serves one route.
type handler func(*session, http.ResponseWriter, *http.Request) error

// handlers holds the handler of each route by its path. It is filled by the
// table in api.go, and is read-only afterwards.
var handlers = map[string]handler{}

// An exchange is the node's end of a streaming call.
type exchange struct {
	io.Reader // what follows the arguments in the request body
	io.Writer // the response body

	encoder *gob.Encoder
	flush   func() error
}

// send writes one value to the response, and passes it on at once.
func (e *exchange) send(value any) error {
	if err := e.encoder.Encode(value); err != nil {
		return err
	}
	return e.flush()
}

// A streamingRoute is a call whose handler reads and writes the bodies itself.
type streamingRoute[Request any] struct{ path string }

// streaming adds a streaming route to the API.
func streaming[Handlers, Request any](
	name string,
	of selector[Handlers],
	serve func(Handlers, context.Context, Request, *exchange) error,
) streamingRoute[Request] {
	path := "/" + apiVersion + "/" + name
	handlers[path] = func(s *session, w http.ResponseWriter, r *http.Request) error {
		if err := s.confinement.checkRoute(path); err != nil {
			return err
		}
		if err := checkArguments(reflect.TypeFor[Request](), r.Header.Values(argumentsHeader)); err != nil {
			return err
		}
		// Given a bufio.Reader, gob reads no further than the value that it decodes.
		body := bufio.NewReader(r.Body)
		var request Request
		if err := gob.NewDecoder(body).Decode(&request); err != nil {
			return unsupported("cannot read the arguments of %s (%v)", path, err)
		}
		if err := s.confinement.checkSet(request); err != nil {
			return err
		}
		return serve(of(s), r.Context(), request, &exchange{
			Reader:  body,
			Writer:  w,
			encoder: gob.NewEncoder(w),
			flush:   http.NewResponseController(w).Flush,
		})
	}
	return streamingRoute[Request]{path}
}

// open starts a call. The content, which may be nil, is sent after the arguments
// and then closed. The caller must close the response.
func (r streamingRoute[Request]) open(c *Client, request Request, content io.ReadCloser) (*response, error) {
	var arguments bytes.Buffer
	if err := gob.NewEncoder(&arguments).Encode(request); err != nil {
		return nil, err
	}
	var body io.Reader = &arguments
	if content != nil {
		body = readCloser{io.MultiReader(&arguments, content), content}
	}
	return c.post(r.path, argumentsSetIn(request), body)
}

type readCloser struct {
	io.Reader
	io.Closer
}

// A unaryRoute is a call that returns one value.
type unaryRoute[Request, Response any] struct{ stream streamingRoute[Request] }

// unary adds a unary route to the API.
func unary[Handlers, Request, Response any](
	name string,
	of selector[Handlers],
	serve func(Handlers, context.Context, Request) (Response, error),
) unaryRoute[Request, Response] {
	respond := func(h Handlers, ctx context.Context, request Request, e *exchange) error {
		result, err := serve(h, ctx, request)
		if err != nil {
			return err
		}
		return e.encoder.Encode(result)
	}
	return unaryRoute[Request, Response]{streaming(name, of, respond)}
}

// call makes the call and waits for its result.
func (r unaryRoute[Request, Response]) call(c *Client, request Request) (result Response, err error) {
	response, err := r.stream.open(c, request, nil)
	if err != nil {
		return result, err
	}
	defer response.close()
	err = response.receiveLast(&result)
	return result, err
}
