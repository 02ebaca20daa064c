package control

import (
	"context"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// nodeHandlers serves the routes about the node as a whole.
type nodeHandlers struct {
	sharedNode
	confinement *confinement
	tossing     *tossByHand
}

// catalogHandlers serves the routes that read what the node holds.
type catalogHandlers struct {
	sharedNode
}

// recordHandlers serves the routes that change records and wait for them.
type recordHandlers struct {
	sharedNode
	awaited  awaitedChanges
	progress *latestProgress
}

// setHandlers serves the routes about one set.
type setHandlers struct {
	sharedNode
	objects  objectReader
	uploads  openUploads
	progress *latestProgress
}

// mailHandlers serves the routes for mail that is carried by hand or was set aside.
type mailHandlers struct {
	sharedNode
	dryRun  dryRunNode
	tossing tossByHand
}

// peerHandlers serves the routes about other nodes.
type peerHandlers struct {
	sharedNode
}

// A selector returns the part of a session that serves a route.
type selector[Handlers any] = func(*session) Handlers

func ofNode(s *session) *nodeHandlers       { return &s.node }
func ofCatalog(s *session) *catalogHandlers { return &s.catalog }
func ofRecords(s *session) *recordHandlers  { return &s.records }
func ofSets(s *session) *setHandlers        { return &s.sets }
func ofMail(s *session) *mailHandlers       { return &s.mail }
func ofPeers(s *session) *peerHandlers      { return &s.peers }
func ofConfinement(s *session) *confinement { return &s.confinement }
func ofProgress(s *session) *latestProgress { return &s.progress }

// sharedNode gives handlers the host's node, which a reload may replace at any time.
type sharedNode struct {
	host Host
}

// useNode lends the node until done is called. A reload waits for that, so a
// handler must not wait for the client or for another node in the meantime.
func (s sharedNode) useNode() (n *node.Node, done func()) {
	n, _, done = s.host.Use()
	return n, done
}

// waitWithNode runs a function that waits for other nodes, for at most the
// timeout. A reload cancels it, and it is then run again on the new node.
func (s sharedNode) waitWithNode(ctx context.Context, timeout time.Duration, wait func(context.Context, *node.Node) error) error {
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
func (*nodeHandlers) hello(context.Context, none) (none, error) { return none{}, nil }
