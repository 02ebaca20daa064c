package objects

import (
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// reachability is the mark phase of a garbage collector, kept up to date as
// objects arrive. Each child of a reachable page is either reachable or wanted,
// unless it does not match what the page says of it.
type reachability struct {
	reachable    marks
	wantedPages  map[tree.ID]tree.Ref
	wantedChunks map[tree.ID]uint32 // their sizes, since a Ref each would double the memory
	unreachable  int64              // the total weight of the objects that are not reachable
}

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

// markAfresh clears all marks, and marks what the roots reach.
func (s *Store) markAfresh(roots []tree.Ref) error {
	x := s.index
	x.reachability = reachability{wantedPages: map[tree.ID]tree.Ref{}, wantedChunks: map[tree.ID]uint32{}}
	for _, o := range x.objects {
		x.unreachable += o.weight()
	}
	return s.Reader().markFrom(roots...)
}

// markFrom marks what the refs reach, and notes the missing objects as wanted. It
// does not recurse, since nothing has checked the tree's depth yet.
func (r *Reader) markFrom(refs ...tree.Ref) error {
	x := r.store.index
	for pending := slices.Clone(refs); len(pending) > 0; {
		ref := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		at, held := x.slots[ref.ID]
		switch {
		case !held && ref.IsChunk():
			x.wantedChunks[ref.ID] = uint32(ref.Bytes)
		case !held:
			x.wantedPages[ref.ID] = ref
		case x.reachable.has(at):
		case ref.IsChunk():
			if x.objects[at].chunkSize() == ref.Bytes {
				x.mark(at)
			}
		default:
			page, err := r.object(at)
			if errors.Is(err, ErrDamaged) {
				continue
			} else if err != nil {
				return err
			}
			if children, err := tree.Children(ref, page); err == nil {
				x.mark(at)
				pending = append(pending, children...)
			}
		}
	}
	return nil
}

func (x *index) mark(at slot) {
	x.reachable.add(at)
	x.unreachable -= x.objects[at].weight()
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
	for _, m := range members {
		x.unreachable += m.weight()
		if ref, wanted := x.wantedPages[m.id]; wanted {
			arrived = append(arrived, ref)
			delete(x.wantedPages, m.id)
		}
		if size, wanted := x.wantedChunks[m.id]; wanted {
			arrived = append(arrived, tree.Ref{ID: m.id, Totals: tree.Totals{Bytes: int64(size)}})
			delete(x.wantedChunks, m.id)
		}
	}
	if len(x.wantedChunks) == 0 {
		x.wantedChunks = map[tree.ID]uint32{} // an emptied map keeps its memory
	}
	return r.markFrom(arrived...)
}
