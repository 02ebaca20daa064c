package objects

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Prefix is the start of an ID. It is enough for requesting an object, since a
// collision only sends one object too many.
type Prefix uint64

// PrefixOf returns the start of an ID.
func PrefixOf(id tree.ID) Prefix { return Prefix(binary.BigEndian.Uint64(id[:])) }

// Prefixes is written as the base64 of 8 bytes each.
type Prefixes []Prefix

// MarshalText makes Prefixes a string in JSON.
func (list Prefixes) MarshalText() ([]byte, error) {
	raw, err := binary.Append(nil, binary.BigEndian, []Prefix(list))
	return base64.StdEncoding.AppendEncode(nil, raw), err
}

// UnmarshalText undoes MarshalText.
func (list *Prefixes) UnmarshalText(text []byte) error {
	raw, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(raw)%8 != 0 {
		return errors.New("a list of objects is not base64 of 8 bytes each")
	}
	*list = make(Prefixes, len(raw)/8)
	_, err = binary.Decode(raw, binary.BigEndian, []Prefix(*list))
	return err
}

// Delta is the objects of a tree that a link lacks. Their order depends on the
// trees alone, so a count says how far the sending has got, also after a
// restart. All pages come first, each before those it names, so that every
// object is wanted when it arrives.
type Delta struct {
	// PagesOnly leaves out the chunks. It must be set before the first use.
	PagesOnly bool
	// IsArriving is for a tree of which only the pages need be here. The delta then
	// goes as far as the chunks have come, and is never done. It must be set before
	// the first use.
	IsArriving bool

	store      *Store
	root, base tree.Ref
	only       []Prefix

	// slots is valid for one index, between two collections.
	index       *index
	collections int
	slots       []slot
	awaited     awaitedChunks
	size        int64 // of the objects, before compression
}

// Delta returns what root has and base, which may be zero, has not. If only is
// not empty it narrows that to those objects and all below them.
func (s *Store) Delta(root, base tree.Ref, only []Prefix) *Delta {
	return &Delta{store: s, root: root, base: base, only: slices.Sorted(slices.Values(only))}
}

// Size returns about how many bytes all the objects have before compression. Unlike
// BytesFrom it counts the chunks that have yet to arrive.
func (d *Delta) Size() (int64, error) {
	d.store.mu.Lock()
	defer d.store.mu.Unlock()
	err := d.refresh()
	return d.size, err
}

// refresh makes sure that d.slots is valid. The caller holds the store's lock.
func (d *Delta) refresh() error {
	if err := d.store.load(); err != nil {
		return err
	}
	if d.index == d.store.index && d.collections == d.index.collections {
		d.awaited.fillIn(d.index, d.slots)
		if !d.awaited.isUsedUp() {
			return nil
		}
	}
	return d.plan()
}

// plan lists the objects to send.
func (d *Delta) plan() error {
	x := d.store.index
	source := locked{d.store.Reader()}
	var visited marks
	var missing error
	// visit reports whether an object is new to the link, and met for the first time.
	visit := func(r tree.Ref) bool {
		at, held := x.slots[r.ID]
		if !held {
			missing = tree.ErrMissing
		}
		isInBase := d.base.Dir && x.base.counts.has(at)
		return held && !isInBase && visited.add(at)
	}
	var pages, chunks []slot
	var awaited awaitedChunks
	var size int64
	isAwaited := map[tree.ID]bool{}
	take := func(r tree.Ref) bool {
		if r.IsChunk() && (d.PagesOnly || awaited.isCutShort) {
			return false
		}
		if r.IsChunk() && d.IsArriving && !x.isReferenced(r.ID) {
			if !isAwaited[r.ID] {
				isAwaited[r.ID] = true
				awaited.add(r.ID, len(chunks))
				size += r.Bytes
				chunks = append(chunks, 0) // fillIn supplies the slot.
			}
			return false
		}
		if !visit(r) {
			return false
		}
		at := x.slots[r.ID]
		size += int64(x.objects[at].size)
		if r.IsChunk() {
			chunks = append(chunks, at)
		} else {
			pages = append(pages, at)
		}
		return true
	}
	var err error
	if d.base.Dir {
		err = d.store.moveBase(d.base)
	}
	tops := []tree.Ref{d.root}
	if err == nil && len(d.only) > 0 {
		tops, err = d.requested(source)
	}
	for i := 0; err == nil && i < len(tops); i++ {
		err = tree.Walk(source, tops[i], take)
	}
	if err != nil {
		return err
	}
	if missing == nil {
		d.index = x
		d.collections = x.collections
		d.slots = slices.Concat(pages, chunks)
		d.size = size
		d.awaited = awaited
		d.awaited.pages = len(pages)
	}
	return missing
}

// requested finds the objects of the tree that d.only names.
func (d *Delta) requested(source tree.Source) (tops []tree.Ref, err error) {
	found := make([]bool, len(d.only))
	err = tree.Walk(source, d.root, func(r tree.Ref) bool {
		i, requested := slices.BinarySearch(d.only, PrefixOf(r.ID))
		if requested && !found[i] {
			tops = append(tops, r)
			found[i] = true
		}
		return !requested
	})
	return tops, err
}

// Next returns a block of the objects from a position on, which is empty if there
// are none, and the position after them.
func (d *Delta) Next(reader *Reader, from int) (block Block, next int, done bool, err error) {
	var batch Batch
	block, next, done, err = d.gather(reader, from, &batch)
	if err == nil && batch.Len() > 0 {
		block = batch.Compress()
	}
	return block, next, done, err
}

// gather returns a stored block if that is just what comes next, or fills batch.
func (d *Delta) gather(reader *Reader, from int, batch *Batch) (block Block, next int, done bool, err error) {
	s := d.store
	s.mu.Lock()
	defer s.mu.Unlock()
	err = d.refresh()
	ready := d.ready()
	for next = from; err == nil && next < len(ready) && !batch.Full(); next++ {
		at := d.slots[next]
		// Pages and chunks stay apart, so that a walk decompresses no files.
		if next > from && s.index.objects[at].isChunk != s.index.objects[d.slots[from]].isChunk {
			break
		}
		if stored := d.storedAt(next); stored != nil {
			if next == from {
				block, err = s.read(stored)
				next += int(stored.count)
			}
			break
		}
		var object []byte
		object, err = reader.object(at)
		batch.Add(tree.ID{}, object) // a block holds no IDs
	}
	return block, next, next >= len(ready) && !d.IsArriving, err
}

// storedAt returns the stored block that holds just the objects from a position
// on, if there is one. A small block is ignored, because its objects compress
// better together with others.
func (d *Delta) storedAt(position int) *storedBlock {
	const worthwhile = 32 << 10
	stored := d.index.blocks[d.index.objects[d.slots[position]].block]
	if stored.size < worthwhile || int(stored.count) > len(d.ready())-position {
		return nil
	}
	for i := range stored.count {
		if d.slots[position+int(i)] != stored.first+i {
			return nil
		}
	}
	return stored
}
