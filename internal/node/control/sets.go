package control

import (
	"context"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// Set is one of the node's sets, as a command that releases it sees it: the
// tree.Source of the old tree, and the objects.Destination of the new. The
// command reads the files and holds the key, so the daemon needs neither.
type Set struct {
	sets.Status
	Rule sets.Rule

	client *Client
	pages  func() tree.Pages // of the latest release
}

// SetRequest is a call about one set.
type SetRequest[T any] struct {
	Name  release.Name
	Value T
}

func callSet[Reply, T any](set *Set, method string, value T) (Reply, error) {
	return call[Reply](set.client, method, SetRequest[T]{set.Name, value})
}

func (s *Session) withSet(name release.Name, do func(sets.Writer) error) error {
	return s.with(func(_ context.Context, n *node.Node) error {
		set, err := n.Sets.Set(name)
		if err != nil {
			return err
		}
		return do(sets.Writer{Set: set})
	})
}

// OpenSet describes a set, and leaves the reply empty if the node does not carry it.
func (s *Session) OpenSet(name release.Name, reply *Set) error {
	return s.with(func(_ context.Context, n *node.Node) error {
		rule := n.Sets.For(name)
		if rule == nil {
			return nil
		}
		set, err := n.Sets.Set(name)
		if err == nil {
			err = sets.Writer{Set: set}.Prepare()
			reply.Status, reply.Rule = set.Status(), *rule
		}
		return err
	})
}

// OpenSet returns a set, or nil if the node does not carry it.
func (c *Client) OpenSet(name release.Name) (*Set, error) {
	set, err := call[Set](c, "OpenSet", name)
	if err != nil || set.Name == "" {
		return nil, err
	}
	set.client = c
	set.pages = sync.OnceValue(func() tree.Pages {
		pages, _ := callSet[tree.Pages](&set, "Pages", none(false)) // Get asks again for each
		return pages
	})
	return &set, nil
}

// Pages returns the directories of the latest release, or the first of them.
// A call for each would take most of the time of a small release.
func (s *Session) Pages(request SetRequest[none], pages *tree.Pages) error {
	const enough = 8 << 20
	return s.withSet(request.Name, func(w sets.Writer) error {
		if releases := w.Status().Releases; len(releases) > 0 {
			*pages = tree.GatherPages(w.Reader(), releases[0].Root, enough)
		}
		return nil
	})
}

// Prefetch starts fetching what Get is most likely to be asked for.
func (set *Set) Prefetch() { go set.pages() }

// objectReader keeps what a session has decompressed from one call to the next.
type objectReader struct {
	mu     sync.Mutex
	set    *sets.Set
	reader *objects.Reader
}

// Object returns one object.
func (s *Session) Object(request SetRequest[tree.ID], object *[]byte) error {
	return s.withSet(request.Name, func(w sets.Writer) (err error) {
		s.objects.mu.Lock()
		defer s.objects.mu.Unlock()
		if s.objects.set != w.Set {
			s.objects.set, s.objects.reader = w.Set, w.Reader()
		}
		*object, err = s.objects.reader.Get(request.Value)
		return w.Explain(err)
	})
}

// Get returns one object.
func (set *Set) Get(id tree.ID) ([]byte, error) {
	if page, fetched := set.pages()[id]; fetched {
		return page, nil
	}
	return callSet[[]byte](set, "Object", id)
}

// Lacks is sets.Workbench.Lacks. The IDs come end to end, which gob copies at once.
func (s *Session) Lacks(request SetRequest[[]byte], lacks *[]bool) error {
	ids := make([]tree.ID, len(request.Value)/len(tree.ID{}))
	for i := range ids {
		ids[i] = tree.ID(request.Value[i*len(tree.ID{}):])
	}
	return s.withSet(request.Name, func(w sets.Writer) (err error) {
		*lacks, err = w.Missing(ids...)
		return err
	})
}

// Missing reports for each object whether the node is without it.
func (set *Set) Missing(ids ...tree.ID) ([]bool, error) {
	joined := make([]byte, 0, len(ids)*len(tree.ID{}))
	for i := range ids {
		joined = append(joined, ids[i][:]...)
	}
	return callSet[[]bool](set, "Lacks", joined)
}

// UploadRuns is sets.Workbench.Upload.
func (s *Session) UploadRuns(request SetRequest[[]objects.Block], _ *none) error {
	return s.withSet(request.Name, func(w sets.Writer) error { return w.Upload(request.Value) })
}

// Upload stores objects for a release that is yet to be signed.
func (set *Set) Upload(runs []objects.Block) error {
	_, err := callSet[none](set, "UploadRuns", runs)
	return err
}

// Memo is sets.Workbench.Memo.
func (s *Session) Memo(request SetRequest[none], memo *scan.StatCache) error {
	return s.withSet(request.Name, func(w sets.Writer) error {
		*memo = w.StatCache()
		return nil
	})
}

// Memo returns what the last scan left for the next.
func (set *Set) Memo() (scan.StatCache, error) {
	return callSet[scan.StatCache](set, "Memo", none(false))
}

// KeepMemo is sets.Workbench.KeepMemo.
func (s *Session) KeepMemo(request SetRequest[scan.StatCache], _ *none) error {
	return s.withSet(request.Name, func(w sets.Writer) error { return w.SaveStatCache(request.Value) })
}

// KeepMemo saves a scan's memo.
func (set *Set) KeepMemo(memo scan.StatCache) error {
	_, err := callSet[none](set, "KeepMemo", memo)
	return err
}

// Release is node.Release.
func (s *Session) Release(text []byte, _ *none) error {
	return s.with(func(_ context.Context, n *node.Node) error { return n.Release(text) })
}

// Release enters a signed release, whose objects the node has.
func (set *Set) Release(text []byte) error {
	_, err := call[none](set.client, "Release", text)
	return err
}
