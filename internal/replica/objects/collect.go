package objects

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

const (
	// OrphanLifetime is how long an object is kept that no root has ever reached.
	// The page that names it may still be on its way.
	OrphanLifetime = 7 * 24 * time.Hour

	// Packs below smallPack are merged once there are more than maxSmallPacks.
	smallPack     = 256 << 10
	maxSmallPacks = 32
	// fullPack is the size at which a collection starts another pack.
	fullPack = 16 << 20
)

// Collect makes keep the only roots. It deletes what only the retired roots led
// to, orphans older than OrphanLifetime, and what is damaged. It returns the
// number of orphans that it deleted.
//
// New packs are on disk before old ones go, so a crash leaves at worst two copies.
func (s *Store) Collect(keep, retired []tree.Ref) (expired int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roots = slices.Clone(keep)
	if err := s.load(); err != nil {
		return 0, err
	}
	c := collector{Store: s, changed: true}
	defer func() {
		c.pack.discard()
		if c.changed {
			s.index = nil
		}
	}()
	if err := s.markAfresh(retired); err != nil {
		return 0, err
	}
	c.retired = s.index.reachable
	if err := s.markAfresh(keep); err != nil {
		return 0, err
	}
	for _, at := range s.index.slots {
		c.current.add(at)
	}
	packs := c.choose()
	c.changed = len(packs) > 0
	if !c.changed {
		return 0, nil
	}
	for _, p := range packs {
		if err := c.rewrite(p); err != nil {
			return 0, err
		}
	}
	if err := c.commit(); err != nil {
		return 0, err
	}
	clear(s.damaged)
	return c.expired, durable.SyncDir(s.dir)
}

// collector is the state of one call of Collect.
type collector struct {
	*Store
	retired marks // what the retired roots reach
	current marks // all but the earlier of two copies
	changed bool  // the index may no longer match the packs
	expired int

	pack       *packWriter
	replaces   []*pack   // whose survivors are in pack
	orphanTime time.Time // when the youngest orphan among them was written
}

func (c *collector) survives(at slot, p *pack) bool {
	if c.index.reachable.has(at) {
		return true
	}
	isOrphan := c.current.has(at) && !c.retired.has(at)
	return isOrphan && c.now().Sub(p.written) < OrphanLifetime
}

// choose returns the packs that hold garbage, and the small ones if they are many.
func (c *collector) choose() (packs []*pack) {
	var small []*pack
	for _, p := range c.index.packs {
		if p.broken || c.damaged[p.path] || slices.ContainsFunc(p.blocks, c.hasGarbage) {
			packs = append(packs, p)
		} else if p.size < smallPack {
			small = append(small, p)
		}
	}
	if len(small) > maxSmallPacks {
		packs = append(packs, small...)
	}
	return packs
}

func (c *collector) hasGarbage(block *storedBlock) bool {
	for i := range block.count {
		if !c.survives(block.first+i, block.pack) {
			return true
		}
	}
	return false
}

// rewrite copies a pack's surviving objects to the new pack.
func (c *collector) rewrite(p *pack) error {
	var batch Batch
	for _, stored := range p.blocks {
		block, err := stored.read()
		if err == nil {
			err = batch.open(block)
		}
		if errors.Is(err, ErrDamaged) {
			continue
		} else if err != nil {
			return err
		}
		dropped := batch.Filter(func(i int) bool { return c.sweep(stored.first+slot(i), p) })
		if batch.Len() == 0 {
			continue
		}
		if dropped {
			block = batch.Compress()
		}
		if c.pack == nil {
			if c.pack, err = newPackWriter(c.dir); err != nil {
				return err
			}
		}
		if _, err := c.pack.write(block, batch.members); err != nil {
			return err
		}
	}
	c.replaces = append(c.replaces, p)
	if c.pack == nil || c.pack.size >= fullPack {
		return c.commit()
	}
	return nil
}

// sweep reports whether an object survives. It also counts the expired orphans
// and tracks the age of the others.
func (c *collector) sweep(at slot, p *pack) bool {
	survives := c.survives(at, p)
	switch {
	case survives && !c.index.reachable.has(at) && p.written.After(c.orphanTime):
		c.orphanTime = p.written
	case !survives && c.current.has(at) && !c.retired.has(at):
		c.expired++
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
	}
	for _, p := range c.replaces {
		if err := durable.Remove(p.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	c.pack = nil
	c.replaces = nil
	c.orphanTime = time.Time{}
	return nil
}
