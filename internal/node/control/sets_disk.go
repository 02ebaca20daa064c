package control

import (
	"context"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// openUploads ties a session's uploads to its lifetime. The node thus keeps the
// objects of a slow command, and soon deletes those of one that failed or was killed.
type openUploads struct {
	mu   sync.Mutex
	ends map[*sets.Set]func()
}

// begin starts an upload to a set, unless one is open.
func (u *openUploads) begin(w sets.Writer) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ends == nil {
		u.ends = map[*sets.Set]func(){}
	}
	if u.ends[w.Set] == nil {
		u.ends[w.Set] = w.Begin()
	}
}

func (u *openUploads) endAll() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, end := range u.ends {
		end()
	}
	clear(u.ends)
}

func (s *session) expect(_ context.Context, request setRequest[int64]) (none, error) {
	err := s.withSet(request.Set, func(w sets.Writer) error {
		s.uploads.begin(w)
		w.Expect(request.Value)
		return nil
	})
	return none{}, err
}

// Expect announces the size of the tree that is about to be uploaded. It is only a
// hint, which an older daemon does not know, so a failure is ignored.
func (set *Set) Expect(bytes int64) { _, _ = callSet(set, routeExpect, bytes) }

func (s *session) drop(_ context.Context, request setRequest[[]uint64]) (none, error) {
	n, done := s.useNode()
	defer done()
	set, err := n.Sets.Set(request.Set)
	if err != nil {
		return none{}, err
	}
	if err := set.Drop(request.Value...); err != nil {
		return none{}, err
	}
	return none{}, n.Links.Purge(set)
}

// Drop has the node forget kept releases, and at once delete their content, also from
// the mail that waits for its links.
func (set *Set) Drop(serials []uint64) error {
	_, err := callSet(set, routeDrop, serials)
	return err
}
