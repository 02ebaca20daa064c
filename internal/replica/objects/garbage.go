package objects

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Lease protects objects from collection until EndLeases, whether they are here
// or have yet to be added. It is for a tree whose root is not known yet.
func (s *Store) Lease(ids ...tree.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		s.leases[PrefixOf(id)] = true
	}
}

// EndLeases undoes every Lease.
func (s *Store) EndLeases() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases = map[Prefix]bool{}
}

func (s *Store) leasedSlots() (leased marks) {
	if len(s.leases) == 0 {
		return nil
	}
	for id, at := range s.index.slots {
		if s.leases[PrefixOf(id)] {
			leased.add(at)
		}
	}
	return leased
}

// HasGarbage reports whether the store holds objects that no root reaches.
func (s *Store) HasGarbage() (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return false, err
	}
	return s.index.unreachable > 0, nil
}

// HasNewGarbage is HasGarbage, but leaves out what the last collection did not find
// worth removing.
func (s *Store) HasNewGarbage() (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return false, err
	}
	return s.index.unreachable > 0 && !s.index.isCollected, nil
}

// PinsOthersThan reports whether a root is pinned that is not among the given ones.
func (s *Store) PinsOthersThan(roots []tree.Ref) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.roots, func(pinned tree.Ref) bool { return !slices.Contains(roots, pinned) })
}

// noteLeftOver counts the garbage in the packs that are mostly in use.
func (x *index) noteLeftOver() {
	x.leftOver = 0
	for _, p := range x.packs {
		if garbage := x.unreachableIn[p]; !p.isMostly(garbage) {
			x.leftOver += garbage
		}
	}
}

// isMostly reports whether objects of some weight make up half of the pack or more.
func (p *pack) isMostly(weight int64) bool { return 2*weight >= p.weight }

// Reclaimable estimates how many bytes of disk a thorough collection would free if it kept
// only the given roots and the leased objects.
func (s *Store) Reclaimable(keep []tree.Ref) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return 0, err
	}
	x := s.index
	actual := x.reachability
	defer func() { x.reachability = actual }()
	if err := s.markAfresh(keep); err != nil {
		return 0, err
	}
	leased := s.leasedSlots()

	var total int64
	for _, block := range x.blocks {
		if block.pack.removed {
			continue
		}
		var raw, garbage int64
		for at := block.first; at < block.first+block.count; at++ {
			size := int64(x.objects[at].size)
			raw += size
			if !x.reachable.has(at) && !leased.has(at) {
				garbage += size
			}
		}
		total += int64(block.size) * garbage / max(raw, 1)
	}
	return total, nil
}
