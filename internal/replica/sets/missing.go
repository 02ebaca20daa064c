package sets

import (
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
)

// A transfer sends all pages first, and then the chunks in the order of the tree.
// The methods here place a link's missing objects in that order. They find nothing in
// a release that is not whole here.

// LastChunk returns the one of the missing chunks that a transfer of a release sends
// last. It reports false if only pages are missing.
func (h *History) LastChunk(id release.ID, missing objects.Prefixes) (last objects.Prefix, found bool) {
	h.walkListed(id, missing, func(ref tree.Ref) {
		if ref.IsChunk() {
			last = objects.PrefixOf(ref.ID)
			found = true
		}
	})
	return last, found
}

// SentBefore returns those of the missing objects that a transfer of a release sends
// ahead of a chunk.
func (h *History) SentBefore(id release.ID, missing objects.Prefixes, chunk objects.Prefix) objects.Prefixes {
	var earlier objects.Prefixes
	passed := false
	listed := append(objects.Prefixes{chunk}, missing...)
	h.walkListed(id, listed, func(ref tree.Ref) {
		prefix := objects.PrefixOf(ref.ID)
		if prefix == chunk {
			passed = true
		} else if !passed || !ref.IsChunk() {
			earlier = append(earlier, prefix)
		}
	})
	return earlier
}

// walkListed visits each listed object of a release once, in the order of the tree.
func (h *History) walkListed(id release.ID, listed objects.Prefixes, visit func(tree.Ref)) {
	r := read(h.state, func() *knownRelease { return h.state.Releases.findWhole(id) })
	if r == nil || r.Withdraws() {
		return
	}
	unvisited := make(map[objects.Prefix]bool, len(listed))
	for _, prefix := range listed {
		unvisited[prefix] = true
	}
	seenPages := map[tree.ID]bool{}
	err := tree.Walk(h.objects.Reader(), r.Root, func(ref tree.Ref) bool {
		if prefix := objects.PrefixOf(ref.ID); unvisited[prefix] {
			delete(unvisited, prefix)
			visit(ref)
		}
		if ref.IsChunk() || seenPages[ref.ID] {
			return false
		}
		seenPages[ref.ID] = true
		return len(unvisited) > 0
	})
	// The repair that follows meets the same error, and reports it.
	_ = h.noteReadError(err)
}
