package control

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// Set is a command's handle on one of the node's sets. It is the tree.Source of
// the old tree, and the objects.Destination of the new one. The command reads
// the files and holds the signing key, so the daemon needs neither.
type Set struct {
	sets.Status
	Rule sets.Rule

	client *Client
	pages  func() tree.Pages // of the latest release
	gets   atomic.Int64
}

// setRequest is the request of every route that concerns one set.
type setRequest[T any] struct {
	Set   release.Name
	Value T
}

func callSet[T, Response any](set *Set, route unaryRoute[setRequest[T], Response], value T) (Response, error) {
	return route.call(set.client, setRequest[T]{Set: set.Name, Value: value})
}

func (s sharedNode) withSet(name release.Name, do func(sets.Writer) error) error {
	n, done := s.useNode()
	defer done()
	set, err := n.Sets.Set(name)
	if err != nil {
		return err
	}
	return do(sets.Writer{Set: set})
}

type openSetResponse struct {
	Carried bool
	Status  sets.Status
	Rule    sets.Rule
}

func (h *setHandlers) openSet(_ context.Context, request setRequest[none]) (openSetResponse, error) {
	n, done := h.useNode()
	defer done()
	rule := n.Sets.For(request.Set)
	if rule == nil {
		return openSetResponse{}, nil
	}
	set, err := n.Sets.Set(request.Set)
	if err != nil {
		return openSetResponse{}, err
	}
	writer := sets.Writer{Set: set}
	if err := writer.Prepare(); err != nil {
		return openSetResponse{}, err
	}
	response := openSetResponse{Carried: true, Status: set.Status(), Rule: *rule}
	response.Rule.OnRelease = nil // Its arguments may hold a secret, and no command needs them.
	return response, nil
}

// OpenSet returns a set, or nil if the node does not carry it.
func (c *Client) OpenSet(name release.Name) (*Set, error) {
	response, err := routeOpenSet.call(c, setRequest[none]{Set: name})
	if err != nil || !response.Carried {
		return nil, err
	}
	set := &Set{Status: response.Status, Rule: response.Rule, client: c}
	set.pages = sync.OnceValue(func() tree.Pages {
		pages, _ := callSet(set, routePages, none{}) // after a failure, Get fetches each page by itself
		return pages
	})
	return set, nil
}

// pages returns the directories of the latest release, up to a limit. One call
// for each directory would take most of the time of a command that reads many.
func (h *setHandlers) pages(_ context.Context, request setRequest[none]) (pages tree.Pages, err error) {
	const limit = 8 << 20
	err = h.withSet(request.Set, func(w sets.Writer) error {
		if releases := w.Status().Releases; len(releases) > 0 {
			pages = tree.GatherPages(w.Reader(), releases[0].Root, limit)
		}
		return nil
	})
	return pages, err
}

// prefetched returns a page if it is among those that are fetched in one call. That
// call is made only once many objects have been asked for, since a small change
// needs few.
func (set *Set) prefetched(id tree.ID) (page []byte, found bool) {
	const few = 48
	if set.gets.Add(1) <= few {
		return nil, false
	}
	page, found = set.pages()[id]
	return page, found
}

// objectReader keeps what a session has decompressed from one call to the next.
type objectReader struct {
	mu     sync.Mutex
	set    *sets.Set
	reader *objects.Reader
}

func (r *objectReader) get(w sets.Writer, id tree.ID) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.set != w.Set {
		r.set = w.Set
		r.reader = w.Reader()
	}
	object, err := r.reader.Get(id)
	return object, w.Explain(err)
}

func (h *setHandlers) object(_ context.Context, request setRequest[tree.ID]) (object []byte, err error) {
	err = h.withSet(request.Set, func(w sets.Writer) (err error) {
		object, err = h.objects.get(w, request.Value)
		return err
	})
	return object, err
}

// Get returns one object. It checks what a remote node sends, since the command
// may build the tree that it signs from it.
func (set *Set) Get(id tree.ID) (object []byte, err error) {
	object, fetched := set.prefetched(id)
	if !fetched {
		object, err = callSet(set, routeObject, id)
	}
	if err == nil && set.client.isRemote && tree.Sum(object) != id {
		return nil, fmt.Errorf(`the node has sent other content for object %s; run "fnsrelay verify" there`, id)
	}
	return object, err
}

const idSize = len(tree.ID{})

// missing takes the IDs joined end to end, because gob copies a byte slice at
// once but encodes an array byte by byte.
func (h *setHandlers) missing(_ context.Context, request setRequest[[]byte]) (missing []bool, err error) {
	ids := make([]tree.ID, len(request.Value)/idSize)
	for i := range ids {
		ids[i] = tree.ID(request.Value[i*idSize:])
	}
	err = h.withSet(request.Set, func(w sets.Writer) (err error) {
		h.uploads.begin(w)
		missing, err = w.Missing(ids...)
		return err
	})
	return missing, err
}

// Missing reports for each object whether the node lacks it.
func (set *Set) Missing(ids ...tree.ID) ([]bool, error) {
	joined := make([]byte, 0, len(ids)*idSize)
	for i := range ids {
		joined = append(joined, ids[i][:]...)
	}
	return callSet(set, routeMissing, joined)
}

// upload takes the sizes of some blocks, and then their bytes. Sent as gob, they would be
// copied several times over.
func (h *setHandlers) upload(_ context.Context, request setRequest[[]uint32], e *exchange) error {
	var blocks []objects.Block
	for _, size := range request.Value {
		block, err := objects.ReadBlock(e, size)
		if err != nil {
			return err
		}
		blocks = append(blocks, block)
	}
	return h.withSet(request.Set, func(w sets.Writer) error { return w.Upload(blocks) })
}

// Upload stores objects for a release that is yet to be signed.
func (set *Set) Upload(blocks []objects.Block) error {
	request := setRequest[[]uint32]{Set: set.Name}
	var content net.Buffers
	for _, block := range blocks {
		request.Value = append(request.Value, uint32(len(block)))
		content = append(content, block)
	}
	response, err := routeUpload.open(set.client, request, io.NopCloser(&content))
	if err != nil {
		return err
	}
	defer response.close()
	_, err = response.WriteTo(io.Discard)
	return err
}

func (h *setHandlers) statCache(_ context.Context, request setRequest[none]) (cache scan.StatCache, err error) {
	err = h.withSet(request.Set, func(w sets.Writer) error {
		cache = w.StatCache()
		return nil
	})
	return cache, err
}

// StatCache returns the stat cache that the last scan saved.
func (set *Set) StatCache() (scan.StatCache, error) { return callSet(set, routeStatCache, none{}) }

func (h *setHandlers) saveStatCache(_ context.Context, request setRequest[scan.StatCache]) (none, error) {
	err := h.withSet(request.Set, func(w sets.Writer) error { return w.SaveStatCache(request.Value) })
	return none{}, err
}

// SaveStatCache saves a scan's stat cache for the next scan.
func (set *Set) SaveStatCache(cache scan.StatCache) error {
	_, err := callSet(set, routeSaveStatCache, cache)
	return err
}

func (h *setHandlers) extendStatCache(_ context.Context, request setRequest[scan.StatCache]) (none, error) {
	err := h.withSet(request.Set, func(w sets.Writer) error { return w.ExtendStatCache(request.Value) })
	return none{}, err
}

// ExtendStatCache adds a scan's new entries to the saved stat cache.
func (set *Set) ExtendStatCache(added scan.StatCache) error {
	_, err := callSet(set, routeExtendStatCache, added)
	return err
}

func (h *setHandlers) release(_ context.Context, request setRequest[[]byte]) (none, error) {
	text := request.Value
	signed, err := release.Parse(text)
	if err != nil {
		return none{}, err
	}
	if signed.Set != request.Set {
		return none{}, fmt.Errorf("the release is of the set %s, not %s", signed.Set, request.Set)
	}
	n, done := h.useNode()
	defer done()
	defer h.uploads.endAll()
	return none{}, n.Releases.Publish(text)
}

// Release enters a signed release, whose objects the node must already have.
func (set *Set) Release(text []byte) error {
	_, err := callSet(set, routeRelease, text)
	return err
}
