package s3

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"
)

const (
	// maxStragglers is small, since many slow requests mean a slow service.
	maxStragglers = Connections / 2
	// slowServiceMemory is how long the service counts as slow after a late response.
	// Meanwhile callers wait for each request to finish.
	slowServiceMemory = 10 * time.Minute
)

// A straggler is a request about one object that goes on after its caller has
// stopped waiting for it.
type straggler struct {
	key     string
	isWrite bool
}

func stragglerOf(req request) straggler {
	return straggler{key: req.key, isWrite: req.method != http.MethodGet}
}

// stragglers is the set of those that are still under way. It is safe for
// concurrent use.
type stragglers struct {
	mu         sync.Mutex
	running    map[straggler]bool
	lateAnswer time.Time // when one was last answered after all
}

// blocks reports whether req must not be sent yet. A write may still take effect, so
// nothing about its object may overtake it.
func (s *stragglers) blocks(req request) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.running[stragglerOf(req)] || s.running[straggler{key: req.key, isWrite: true}]
}

// add reports false if the service looks slow rather than the object stuck. The
// caller must then wait, or nothing would ever be confirmed.
func (s *stragglers) add(req request) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.running) >= maxStragglers || time.Since(s.lateAnswer) < slowServiceMemory {
		return false
	}
	s.running[stragglerOf(req)] = true
	return true
}

func (s *stragglers) remove(req request, end outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.running, stragglerOf(req))
	if end.isAnswer() {
		s.lateAnswer = time.Now()
	}
}

// An outcome is how a request ended.
type outcome struct {
	res *response
	err error
}

// isAnswer reports whether S3 did what was asked, or said that the object is absent.
func (o outcome) isAnswer() bool { return o.err == nil || errors.Is(o.err, ErrNoObject) }

// doForObject sends a request about one object. If the request stalls while the
// bucket answers others, it returns a Refusal without waiting for the end, so that
// one stuck object does not hold up the rest.
func (c *Client) doForObject(ctx context.Context, req request) (*response, error) {
	unanswered := Refusal{reason: c.location.Host() + " " + errSilent.Error()}
	if c.stragglers.blocks(req) {
		return nil, unanswered
	}
	stalled := make(chan struct{})
	req.onStall = sync.OnceFunc(func() { close(stalled) })
	ended := make(chan outcome, 1)
	go func() {
		res, err := c.doAndClassify(ctx, req)
		ended <- outcome{res, err}
	}()

	select {
	case end := <-ended:
		return end.res, end.err
	case <-stalled:
	}
	isStuck := c.probe(ctx) && len(ended) == 0
	if isStuck && c.stragglers.add(req) {
		go func() { c.stragglers.remove(req, <-ended) }()
		return nil, unanswered
	}
	end := <-ended
	return end.res, end.err
}
