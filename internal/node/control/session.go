package control

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Host owns the node that the API works on. It is the daemon, or a command that
// has found no daemon.
type Host interface {
	// Use lends the node until done is called. A reload ends the running
	// context, and then waits for that call.
	Use() (n *node.Node, running context.Context, done func())
	// Connect starts the node's links, unless they are running.
	Connect()
	// Report returns the node's status.
	Report() (status.Report, error)
}

// ServeStream serves the API to one client on any byte stream, until the client
// hangs up or ctx ends. It closes the stream and waits for the calls in progress.
func ServeStream(ctx context.Context, stream io.ReadWriteCloser, host Host) {
	s := &session{host: host}
	serveHTTP(ctx, stream, s)
	s.close()
}

// refuseStream answers every call on a stream with the same error.
func refuseStream(ctx context.Context, stream io.ReadWriteCloser, reason error) {
	refuse := func(w http.ResponseWriter, _ *http.Request) { writeError(w, reason) }
	serveHTTP(ctx, stream, http.HandlerFunc(refuse))
}

// A session is the node's side of one client's connection. Its methods are the
// handlers of the routes, and may run concurrently.
type session struct {
	host Host
	// onlySet is nil unless the session is confined to releasing that set.
	onlySet atomic.Pointer[release.Name]

	// Every call holds open for reading, so that close waits for them all.
	open   sync.RWMutex
	closed bool

	awaited  awaitedChanges
	progress atomic.Pointer[WaitProgress]
	dryRun   dryRunNode
	objects  objectReader
	uploads  openUploads
	tossing  tossByHand
}

// ServeHTTP passes a call to the handler of its route.
func (s *session) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.closed {
		return
	}
	serve, found := handlers[r.URL.Path]
	if !found {
		w.WriteHeader(http.StatusNotFound)
		writeError(w, unsupported("does not know the call %s", r.URL.Path))
		return
	}
	// net/http would recover from a panic and leave the node running in an
	// unknown state. On a goroutine of our own, a panic ends the process.
	result := make(chan error)
	go func() { result <- serve(s, w, r) }()
	if err := <-result; err != nil {
		writeError(w, err)
	}
}

func (s *session) close() {
	s.open.Lock()
	defer s.open.Unlock()
	s.closed = true
	s.dryRun.discard()
	s.uploads.endAll()
	s.tossing.end()
}

// useNode lends the node until done is called. A reload waits for that, so a
// handler must not wait for the client or for another node in the meantime.
func (s *session) useNode() (n *node.Node, done func()) {
	n, _, done = s.host.Use()
	return n, done
}

// waitWithNode runs a function that waits for other nodes, for at most the
// timeout. A reload cancels it, and it is then run again on the new node.
func (s *session) waitWithNode(ctx context.Context, timeout time.Duration, wait func(context.Context, *node.Node) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	attempt := func() (reloaded bool, err error) {
		n, running, done := s.host.Use()
		defer done()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stop := context.AfterFunc(running, cancel)
		defer stop()
		err = wait(ctx, n)
		return running.Err() != nil, err
	}
	for {
		reloaded, err := attempt()
		if !reloaded || ctx.Err() != nil {
			return err
		}
	}
}

func linkOf(n *node.Node, address pkt.Address) (*node.Link, error) {
	if link := n.Link(address); link != nil {
		return link, nil
	}
	return nil, fmt.Errorf("the running node has no link %s; reload it", address)
}

// hello shows that the node is there and speaks this version of the API. It
// takes no lock, so no other work delays it.
func (*session) hello(context.Context, none) (none, error) { return none{}, nil }
