package control

import (
	"context"
	"math"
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

func (h *setHandlers) spareRoom(_ context.Context, request setRequest[none]) (bytes int64, err error) {
	err = h.withSet(request.Set, func(w sets.Writer) error {
		bytes = w.SpareRoom()
		return nil
	})
	return bytes, err
}

// SpareRoom returns how many bytes may be uploaded before the node has to give up
// history. An older daemon cannot say, and is simply sent everything.
func (set *Set) SpareRoom() int64 {
	bytes, err := callSet(set, routeSpareRoom, none{})
	if err != nil {
		return math.MaxInt64
	}
	return bytes
}

func (h *setHandlers) makeRoom(_ context.Context, request setRequest[int64]) (none, error) {
	err := h.withSet(request.Set, func(w sets.Writer) error { return w.MakeRoom(request.Value) })
	return none{}, err
}

// MakeRoom has the node give up history, if that lets so many bytes be uploaded.
func (set *Set) MakeRoom(bytes int64) error {
	_, err := callSet(set, routeMakeRoom, bytes)
	return err
}

func (h *setHandlers) drop(_ context.Context, request setRequest[[]uint64]) (none, error) {
	n, done := h.useNode()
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
