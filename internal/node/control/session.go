package control

import (
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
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
	s := newSession(host)
	serveHTTP(ctx, stream, s)
	s.close()
}

// refuseStream answers every call on a stream with the same error.
func refuseStream(ctx context.Context, stream io.ReadWriteCloser, reason error) {
	refuse := func(w http.ResponseWriter, _ *http.Request) { writeError(w, reason) }
	serveHTTP(ctx, stream, http.HandlerFunc(refuse))
}

// A session is the node's side of one client's connection. Its calls may run concurrently.
type session struct {
	// Every call holds open for reading, so that close waits for them all.
	open   sync.RWMutex
	closed bool

	confinement confinement
	progress    latestProgress

	node    nodeHandlers
	catalog catalogHandlers
	records recordHandlers
	sets    setHandlers
	mail    mailHandlers
	peers   peerHandlers
}

func newSession(host Host) *session {
	shared := sharedNode{host}
	s := new(session)
	s.node = nodeHandlers{sharedNode: shared, confinement: &s.confinement, tossing: &s.mail.tossing}
	s.catalog = catalogHandlers{sharedNode: shared}
	s.records = recordHandlers{sharedNode: shared, progress: &s.progress}
	s.sets = setHandlers{sharedNode: shared, progress: &s.progress}
	s.mail = mailHandlers{sharedNode: shared}
	s.peers = peerHandlers{sharedNode: shared}
	return s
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
	s.mail.dryRun.discard()
	s.sets.uploads.endAll()
	s.mail.tossing.end()
}
