package objects

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// sweepAndReindex sweeps some packs, and brings the index up to date without
// reading the others. Once half of its slots are vacant the index is dropped
// instead, so that it does not grow with the number of releases.
func (c *collector) sweepAndReindex(packs []*pack) error {
	x := c.index
	for _, p := range packs {
		for _, block := range p.blocks {
			x.vacant += int(block.count)
		}
	}
	if 2*x.vacant > len(x.objects) {
		c.needsReload = true
	}
	var ids []tree.ID
	if !c.needsReload {
		ids = c.listObjects(packs)
	}
	if err := c.sweep(packs); err != nil {
		return err
	}
	clear(c.damaged)
	if c.needsReload || x.replacePacks(packs, ids, c.written) != nil {
		c.index = nil
	}
	return durable.SyncDir(c.dir)
}

// listObjects returns the IDs of the objects in some packs. They are read from the
// listings, since the index leads only from an ID to its slot.
func (c *collector) listObjects(packs []*pack) (ids []tree.ID) {
	for _, p := range packs {
		onDisk := pack{path: p.path}
		err := onDisk.readListings(func(_ *storedBlock, members []member) {
			for _, m := range members {
				ids = append(ids, m.id)
			}
		})
		if err != nil || onDisk.broken || onDisk.size != p.size {
			c.needsReload = true
		}
	}
	return ids
}

// replacePacks takes the removed packs, whose objects are ids, out of the index, and
// puts in those that were written in their place.
func (x *index) replacePacks(removed []*pack, ids []tree.ID, written []*pack) error {
	for _, p := range written {
		x.packs = append(x.packs, p)
		if err := p.readListings(x.insertMoved); err != nil {
			return err
		}
		if p.broken {
			return ErrDamaged
		}
	}
	for _, p := range removed {
		p.removed = true
		x.unreachable -= x.unreachableIn[p]
		delete(x.unreachableIn, p)
	}
	x.packs = slices.DeleteFunc(x.packs, func(p *pack) bool { return p.removed })
	for _, id := range ids {
		if at, held := x.slots[id]; held && x.packOf(at).removed {
			delete(x.slots, id)
		}
	}
	return nil
}

// insertMoved is insert for objects that have slots already. Their counts go with them.
func (x *index) insertMoved(block *storedBlock, members []member) {
	for i, m := range members {
		from := x.slots[m.id]
		to := slot(len(x.objects) + i)
		x.base.counts.move(from, to)
		if !x.reachable.move(from, to) {
			x.addUnreachable(block.pack, m.weight())
		}
	}
	x.insert(block, members)
}
