package objects

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

const (
	// OrphanLifetime is how long an object is kept that no root has ever reached.
	// The page that names it may still be on its way.
	OrphanLifetime = 7 * 24 * time.Hour

	// Packs below smallPack are merged once there are more than maxSmallPacks.
	smallPack     = 256 << 10
	maxSmallPacks = 256
	// fullPack is the size at which a collection starts another pack.
	fullPack = 16 << 20
)

// Collection says what a garbage collection is to keep.
type Collection struct {
	// Keep become the only roots. What only the Retired roots led to is deleted.
	Keep, Retired []tree.Ref
	// DropOrphans deletes the objects that no root reaches, whatever their age.
	DropOrphans bool
	// Thorough rewrites every pack that has any garbage. Otherwise only those are
	// rewritten that are mostly garbage, so that a collection writes less than it frees.
	Thorough bool
}

// Collect deletes what is retired or damaged, and the orphans that have expired.
// It returns the number of orphans that it deleted. Leased objects stay.
//
// New packs are on disk before old ones go, so a crash leaves at worst two copies.
// On a full disk it needs room for one block at most.
func (s *Store) Collect(plan Collection) (orphans int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := collector{Store: s, plan: plan, began: s.now()}
	orphans, err = c.run()
	if err != nil {
		s.roots = slices.Clone(plan.Keep)
		s.index = nil
	}
	return orphans, err
}

// collector is the state of one call of Collect.
type collector struct {
	*Store
	plan   Collection
	began  time.Time
	leased marks

	pack       *packWriter
	replaces   []*pack   // whose survivors are in pack
	orphanTime time.Time // when the youngest orphan among them was written

	written []*pack // the new packs that are on disk
	// needsReload is set if the packs have changed in any other way than by moving the
	// surviving objects to new packs.
	needsReload bool
}

func (c *collector) run() (orphans int, err error) {
	if err := c.mark(); err != nil {
		return 0, err
	}
	x := c.index
	if packs := c.choose(); len(packs) > 0 {
		orphans = c.countExpired(packs)
		if err := c.sweepAndReindex(packs); err != nil {
			return 0, err
		}
	}
	x.noteLeftOver()
	x.isCollected = c.plan.DropOrphans && len(c.leases) == 0
	return orphans, nil
}

// mark updates the reference counts so that only the roots to be kept count. Its cost is
// proportional to the objects that only the other roots reach.
func (c *collector) mark() error {
	if err := c.load(); err != nil {
		return err
	}
	for _, root := range slices.Concat(c.plan.Keep, c.plan.Retired) {
		if err := c.pin(root); err != nil {
			return err
		}
	}
	x := c.index
	x.collections++
	c.forgetTreesBut(c.plan.Keep)
	c.leased = c.leasedSlots()

	isDropped := func(root tree.Ref) bool { return !slices.Contains(c.plan.Keep, root) }
	isAbandoned := func(root tree.Ref) bool { return isDropped(root) && !slices.Contains(c.plan.Retired, root) }
	if _, err := c.unpin(isAbandoned); err != nil {
		return err
	}
	released, err := c.unpin(isDropped)
	for _, at := range released {
		x.retired.add(at)
	}
	return err
}

func (c *collector) isOrphan(at slot) bool {
	return !c.index.retired.has(at) && !c.index.reachable.has(at)
}

func (c *collector) survives(at slot, p *pack) bool {
	if c.index.reachable.has(at) || c.leased.has(at) {
		return true
	}
	return c.isOrphan(at) && !c.plan.DropOrphans && c.began.Sub(p.written) < OrphanLifetime
}

func (c *collector) countExpired(packs []*pack) (count int) {
	for _, p := range packs {
		for at := range p.slots() {
			if c.isOrphan(at) && !c.survives(at, p) {
				count++
			}
		}
	}
	return count
}

// isWorthSweeping reports whether a pack has enough garbage for this collection.
func (c *collector) isWorthSweeping(p *pack) bool {
	isEnough := func(weight int64) bool { return weight > 0 && (c.plan.Thorough || p.isMostly(weight)) }
	if !isEnough(c.index.unreachableIn[p]) {
		return false
	}
	var garbage int64
	for at := range p.slots() {
		if !c.survives(at, p) {
			garbage += c.index.objects[at].weight()
		}
	}
	return isEnough(garbage)
}

// choose returns the packs to rid of garbage, and the small ones if they are many.
func (c *collector) choose() (packs []*pack) {
	var small []*pack
	for _, p := range c.index.packs {
		switch {
		case p.broken || c.damaged[p.path]:
			packs = append(packs, p)
			c.needsReload = true
		case c.isWorthSweeping(p):
			packs = append(packs, p)
		case p.size < smallPack:
			small = append(small, p)
		}
	}
	if len(small) > maxSmallPacks {
		packs = append(packs, small...)
	}
	return packs
}

func (c *collector) countSurvivors(block *storedBlock) (count slot) {
	for i := range block.count {
		if c.survives(block.first+i, block.pack) {
			count++
		}
	}
	return count
}

func (c *collector) hasGarbage(block *storedBlock) bool   { return c.countSurvivors(block) < block.count }
func (c *collector) hasSurvivors(block *storedBlock) bool { return c.countSurvivors(block) > 0 }

// sweep rids the packs of their garbage. Those that hold nothing else go first,
// since deleting them needs no room and makes room for the others.
func (c *collector) sweep(packs []*pack) error {
	var mixed []*pack
	for _, p := range packs {
		if slices.ContainsFunc(p.blocks, c.hasSurvivors) {
			mixed = append(mixed, p)
		} else if err := durable.Remove(p.path); err != nil {
			return err
		}
	}
	unfinished, err := c.rewrite(mixed)
	if !diskspace.IsFull(err) {
		return err
	}
	c.needsReload = true
	var errs []error
	for _, p := range unfinished {
		errs = append(errs, c.shrink(p))
	}
	return cmp.Or(errs...)
}

// rewrite replaces packs with new ones that hold their survivors. After an error
// it returns those that it has not replaced.
func (c *collector) rewrite(packs []*pack) (unfinished []*pack, err error) {
	defer c.discard()
	unfinished = packs
	for i, p := range packs {
		for _, stored := range p.blocks {
			if err := c.copySurvivors(stored); err != nil {
				return unfinished, err
			}
		}
		c.replaces = append(c.replaces, p)
		isLast := i == len(packs)-1
		if isLast || c.pack == nil || c.pack.size >= fullPack {
			if err := c.commit(); err != nil {
				return unfinished, err
			}
			unfinished = packs[i+1:]
		}
	}
	return nil, nil
}

// shrink is rewrite for a disk that has no room for a copy of the pack. It moves
// the survivors out one block at a time, from the end, and cuts each block off.
func (c *collector) shrink(p *pack) error {
	defer c.discard()
	isSound := !p.broken && !c.damaged[p.path]
	for i, stored := range slices.Backward(p.blocks) {
		if isSound && !slices.ContainsFunc(p.blocks[:i+1], c.hasGarbage) {
			return nil
		}
		if err := c.copySurvivors(stored); err != nil {
			return err
		}
		if err := c.commit(); err != nil {
			return err
		}
		if i == 0 {
			break
		}
		previous := p.blocks[i-1]
		if err := os.Truncate(p.path, previous.offset+int64(previous.size)); err != nil {
			return err
		}
	}
	return durable.Remove(p.path)
}

// copySurvivors copies a block's surviving objects to the new pack. A damaged
// block has none.
func (c *collector) copySurvivors(stored *storedBlock) error {
	if !c.hasSurvivors(stored) {
		return nil
	}
	batch := batches.Get().(*Batch)
	defer batch.recycle()
	block, err := stored.read(nil)
	if err == nil {
		err = batch.open(block)
	}
	if errors.Is(err, ErrDamaged) {
		c.needsReload = true
		return nil
	} else if err != nil {
		return err
	}
	if batch.Filter(func(i int) bool { return c.carryOver(stored.first+slot(i), stored.pack) }) {
		block = batch.Compress()
	}
	if c.pack == nil {
		if c.pack, err = newPackWriter(c.dir); err != nil {
			return err
		}
	}
	_, err = c.pack.write(block, batch.members)
	return err
}

// carryOver reports whether an object goes into the new pack, and keeps track of
// the age of the orphans that do.
func (c *collector) carryOver(at slot, p *pack) bool {
	survives := c.survives(at, p)
	if survives && c.isOrphan(at) && p.written.After(c.orphanTime) {
		c.orphanTime = p.written
	}
	return survives
}

// commit puts the new pack on disk, and then removes the packs that it replaces.
func (c *collector) commit() error {
	if c.pack != nil {
		c.lastPack++
		if c.orphanTime.IsZero() {
			c.orphanTime = c.now()
		}
		if err := c.pack.commit(c.lastPack, c.orphanTime); err != nil {
			return err
		}
		c.written = append(c.written, c.pack.pack)
	}
	for _, p := range c.replaces {
		if err := durable.Remove(p.path); err != nil {
			return err
		}
	}
	c.discard()
	return nil
}

// discard forgets the new pack, and deletes it unless it has been committed.
func (c *collector) discard() {
	c.pack.discard()
	c.pack = nil
	c.replaces = nil
	c.orphanTime = time.Time{}
}
