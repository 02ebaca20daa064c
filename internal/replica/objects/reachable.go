package objects

import (
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// reachability says which objects the roots reach. It is kept up to date as
// objects arrive and as roots come and go. Each child of a reachable page is either
// reachable or wanted, unless it does not match what the page says of it.
type reachability struct {
	reachable    refCounts
	wantedPages  map[tree.ID]wantedPage
	wantedChunks map[tree.ID]wantedChunk
	// isInexact is set once a reference could not be counted, because of damage or
	// a malformed tree. A root can then be taken away only by counting afresh.
	isInexact bool

	unreachable   int64           // the total weight of the objects that are not reachable
	unreachableIn map[*pack]int64 // the same for each pack
}

// wantedPage is a page that has yet to arrive.
type wantedPage struct {
	ref        tree.Ref
	references uint32
}

// wantedChunk is a chunk that has yet to arrive. A Ref would double its memory.
type wantedChunk struct{ size, references uint32 }

// Overhead is what an object weighs besides its bytes, so that a limit on weight
// also bounds the index.
const Overhead = 1 << 10

func (e extent) weight() int64 { return int64(e.size) + Overhead }

// marks is a set of slots.
type marks []uint64

func (m marks) has(s slot) bool { return int(s/64) < len(m) && m[s/64]&(1<<(s%64)) != 0 }

// add reports whether the slot is new to the set.
func (m *marks) add(s slot) bool {
	if m.has(s) {
		return false
	}
	for int(s/64) >= len(*m) {
		*m = append(*m, 0)
	}
	(*m)[s/64] |= 1 << (s % 64)
	return true
}

func (m marks) remove(s slot) {
	if m.has(s) {
		m[s/64] &^= 1 << (s % 64)
	}
}

// refCounts holds, for each slot, how many references lead to its object from
// some roots and from the pages that they reach.
type refCounts []uint32

func (c refCounts) has(s slot) bool { return int(s) < len(c) && c[s] > 0 }

// add counts n more references, and reports whether they are the first.
func (c *refCounts) add(s slot, n uint32) (areFirst bool) {
	for int(s) >= len(*c) {
		*c = append(*c, 0)
	}
	(*c)[s] += n
	return (*c)[s] == n
}

// remove takes one reference away, and reports whether it was the last.
func (c refCounts) remove(s slot) (wasLast bool) {
	c[s]--
	return c[s] == 0
}

// move gives the references of one slot to another, and reports whether there were any.
func (c *refCounts) move(from, to slot) bool {
	if !c.has(from) {
		return false
	}
	c.add(to, (*c)[from])
	(*c)[from] = 0
	return true
}

func (c *reachability) wants(id tree.ID) bool {
	_, page := c.wantedPages[id]
	_, chunk := c.wantedChunks[id]
	return page || chunk
}

// Pin protects the objects of a tree from collection, and lets Add accept them
// however little room there is.
func (s *Store) Pin(root tree.Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.pin(root)
}

func (s *Store) pin(root tree.Ref) error {
	if slices.Contains(s.roots, root) {
		return nil
	}
	s.roots = append(s.roots, root)
	if s.index == nil {
		return nil
	}
	err := s.Reader().markFrom(root)
	if err != nil {
		s.index = nil
	}
	return err
}

// unpin takes roots away, and returns the objects that only they reached.
func (s *Store) unpin(isDropped func(tree.Ref) bool) (released []slot, err error) {
	x := s.index
	dropped := slices.DeleteFunc(slices.Clone(s.roots), func(root tree.Ref) bool { return !isDropped(root) })
	if len(dropped) == 0 {
		return nil, nil
	}
	s.roots = slices.DeleteFunc(s.roots, isDropped)
	if !x.isInexact {
		released = s.Reader().unmarkFrom(dropped)
	}
	if !x.isInexact {
		return released, nil
	}
	before := x.reachable
	if err := s.markAfresh(s.roots); err != nil {
		return nil, err
	}
	for at := range slot(len(before)) {
		if before.has(at) && !x.reachable.has(at) {
			released = append(released, at)
		}
	}
	return released, nil
}

// markAfresh clears all counts, and counts what the roots reach.
func (s *Store) markAfresh(roots []tree.Ref) error {
	x := s.index
	x.reachability = reachability{
		wantedPages:   map[tree.ID]wantedPage{},
		wantedChunks:  map[tree.ID]wantedChunk{},
		unreachableIn: map[*pack]int64{},
	}
	for _, p := range x.packs {
		x.addUnreachable(p, p.weight)
	}
	return s.Reader().markFrom(roots...)
}

// markFrom counts the refs and what they reach, and notes the missing objects as
// wanted. It does not recurse, since nothing has checked the tree's depth yet.
func (r *Reader) markFrom(refs ...tree.Ref) error {
	x := r.store.index
	for pending := slices.Clone(refs); len(pending) > 0; {
		ref := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		at, held := x.slots[ref.ID]
		switch {
		case !held:
			x.want(ref)
		case x.reachable.has(at):
			x.reachable.add(at, 1)
		default:
			children, err := r.children(ref, at)
			if errors.Is(err, ErrDamaged) || errors.Is(err, tree.ErrMalformed) {
				x.isInexact = true
				continue
			} else if err != nil {
				return err
			}
			x.reachable.add(at, 1)
			x.retired.remove(at)
			x.addUnreachable(x.packOf(at), -x.objects[at].weight())
			pending = append(pending, children...)
		}
	}
	return nil
}

// unmarkFrom undoes markFrom, and returns the objects that are no longer reachable.
// It gives up, and sets isInexact, at an object that is missing or cannot be read.
func (r *Reader) unmarkFrom(refs []tree.Ref) (released []slot) {
	x := r.store.index
	for pending := slices.Clone(refs); len(pending) > 0; {
		ref := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		at, held := x.slots[ref.ID]
		if !held || !x.reachable.has(at) {
			x.isInexact = true
			break
		}
		if !x.reachable.remove(at) {
			continue
		}
		released = append(released, at)
		x.addUnreachable(x.packOf(at), x.objects[at].weight())
		children, err := r.children(ref, at)
		if err != nil {
			x.isInexact = true
			break
		}
		pending = append(pending, children...)
	}
	return released
}

// children returns what an object points to, or tree.ErrMalformed if the object is
// not what ref says.
func (r *Reader) children(ref tree.Ref, at slot) ([]tree.Ref, error) {
	if ref.IsChunk() {
		if r.store.index.objects[at].chunkSize() != ref.Bytes {
			return nil, tree.ErrMalformed
		}
		return nil, nil
	}
	page, err := r.object(at)
	if err != nil {
		return nil, err
	}
	return tree.Children(ref, page)
}

func (c *reachability) want(ref tree.Ref) {
	if ref.IsChunk() {
		earlier := c.wantedChunks[ref.ID]
		c.wantedChunks[ref.ID] = wantedChunk{size: uint32(ref.Bytes), references: earlier.references + 1}
		return
	}
	earlier := c.wantedPages[ref.ID]
	c.wantedPages[ref.ID] = wantedPage{ref: ref, references: earlier.references + 1}
}

func (c *reachability) addUnreachable(p *pack, weight int64) {
	c.unreachable += weight
	c.unreachableIn[p] += weight
}

// chunkSize returns how many bytes of a file the object holds, or -1 for a page.
func (e extent) chunkSize() int64 {
	if !e.isChunk {
		return -1
	}
	return int64(e.size) - 1
}

// markArrivals marks the new objects that were wanted, and what they reach.
func (r *Reader) markArrivals(members []member) error {
	x := r.store.index
	var arrived []tree.Ref
	arrive := func(ref tree.Ref, references uint32) {
		for range references {
			arrived = append(arrived, ref)
		}
	}
	for _, m := range members {
		x.addUnreachable(x.packOf(x.slots[m.id]), m.weight())
		if page, wanted := x.wantedPages[m.id]; wanted {
			arrive(page.ref, page.references)
			delete(x.wantedPages, m.id)
		}
		if chunk, wanted := x.wantedChunks[m.id]; wanted {
			arrive(tree.Ref{ID: m.id, Totals: tree.Totals{Bytes: int64(chunk.size)}}, chunk.references)
			delete(x.wantedChunks, m.id)
		}
	}
	if len(x.wantedChunks) == 0 {
		x.wantedChunks = map[tree.ID]wantedChunk{} // an emptied map keeps its memory
	}
	return r.markFrom(arrived...)
}
