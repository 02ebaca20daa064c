// Package objects keeps the objects of one set in pack files. It tracks which of
// them are reachable from a pinned root and which have yet to arrive, and it
// collects the garbage.
//
// Objects are compressed together in blocks. A block is stored as it travels, and
// a pack file holds one or more blocks.
package objects

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// ErrFull is the error for objects that came ahead of the pages that name them,
// when too many such objects are stored already.
var ErrFull = errors.New("too many objects wait for the part of the tree that names them")

// Store is a directory of packs. It is safe for concurrent use.
type Store struct {
	dir string
	now func() time.Time

	mu       sync.Mutex
	roots    []tree.Ref
	index    *index          // nil until it is needed, and after a failed write
	damaged  map[string]bool // the paths of packs
	leases   map[Prefix]bool
	lastPack uint64
	reads    int // see Reads
}

// slot numbers an object within one index.
type slot uint32

// index is all that is known of the packs. It lives in memory only, so a pack
// is the one thing that has to reach the disk.
type index struct {
	slots   map[tree.ID]slot
	objects []object
	blocks  []*storedBlock
	packs   []*pack
	reachability

	retired marks // garbage that no page still to come is expected to name
	vacant  int   // how many slots belong to removed packs
	// leftOver is the weight of the garbage that collections have not found worth removing.
	leftOver    int64
	isCollected bool // a collection has seen all the garbage there is
	collections int  // how many have run; each may give objects other slots

	whole tree.Ref // the last tree that Survey found whole, or zero
	base  baseTree
}

func (x *index) packOf(at slot) *pack { return x.blocks[x.objects[at].block].pack }

// object says where in which block an object lies.
type object struct {
	extent
	block uint32
}

// Open returns the store in dir, which is made when it is first written to.
func Open(dir string, now func() time.Time) *Store {
	return &Store{dir: dir, now: now, damaged: map[string]bool{}, leases: map[Prefix]bool{}}
}

// load reads the listings and follows the roots, unless that has been done.
func (s *Store) load() error {
	if s.index != nil {
		return nil
	}
	entries, err := os.ReadDir(s.dir)
	if err == nil {
		err = durable.RemoveTemps(s.dir)
	}
	if err == nil {
		// The process that wrote the last pack may have stopped before this sync.
		err = durable.SyncDir(s.dir)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	x := &index{slots: map[tree.ID]slot{}}
	for _, entry := range entries {
		digits, isPack := strings.CutSuffix(entry.Name(), packSuffix)
		number, err := strconv.ParseUint(digits, 10, 64)
		if !isPack || err != nil {
			continue
		}
		p := &pack{path: filepath.Join(s.dir, entry.Name())}
		x.packs = append(x.packs, p)
		s.lastPack = max(s.lastPack, number)
		if err := p.readListings(x.insert); err != nil {
			return err
		}
	}
	s.index = x
	if err := s.markAfresh(s.roots); err != nil {
		s.index = nil
		return err
	}
	x.noteLeftOver()
	return nil
}

// insert gives a block's objects their slots. A crash during a collection can leave
// two copies of an object; the later one is used.
func (x *index) insert(block *storedBlock, members []member) {
	block.first = slot(len(x.objects))
	block.count = slot(len(members))
	for _, m := range members {
		if earlier, held := x.slots[m.id]; held {
			x.retired.add(earlier)
		}
		block.pack.weight += m.weight()
		x.slots[m.id] = slot(len(x.objects))
		x.objects = append(x.objects, object{extent: m.extent, block: uint32(len(x.blocks))})
	}
	x.blocks = append(x.blocks, block)
	block.pack.blocks = append(block.pack.blocks, block)
}

// Missing reports for each object whether the store is without it.
func (s *Store) Missing(ids ...tree.ID) ([]bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return nil, err
	}
	missing := make([]bool, len(ids))
	for i, id := range ids {
		_, held := s.index.slots[id]
		missing[i] = !held
	}
	return missing, nil
}

// Add stores what is new in some blocks, as one pack. room limits the total weight
// of the objects that no root is known to reach, besides old garbage. After ErrFull
// or ErrMalformed, everything that could be accepted is on disk.
func (s *Store) Add(blocks []Block, room int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return err
	}
	a := adder{Store: s, room: room, reader: s.Reader()}
	defer func() { a.pack.discard() }()
	err := a.addAll(blocks)
	if err == nil && a.pack != nil {
		s.lastPack++
		s.index.packs = append(s.index.packs, a.pack.pack)
		err = a.pack.commit(s.lastPack, s.now())
	}
	if err != nil {
		s.index = nil // It lists objects that may not be on disk
		return err
	}
	return a.refusal
}

// adder is the state of one call of Add.
type adder struct {
	*Store
	room    int64
	reader  *Reader
	pack    *packWriter
	refusal error // why some objects were not accepted
}

// addAll decompresses a few blocks at a time in parallel, and adds them in order.
func (a *adder) addAll(blocks []Block) error {
	var opened [compressors]*Batch
	var faults [compressors]error
	for i := range min(len(opened), len(blocks)) {
		opened[i] = batches.Get().(*Batch)
		defer opened[i].recycle()
	}
	for some := range slices.Chunk(blocks, len(opened)) {
		parallel.Each(len(some), 1, func(i int) { faults[i] = opened[i].open(some[i]) })
		for i, block := range some {
			if faults[i] != nil {
				a.refusal = cmp.Or(a.refusal, faults[i])
			} else if err := a.add(block, opened[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *adder) add(block Block, b *Batch) (err error) {
	x := a.index
	ids := b.IDs()
	seen := make(map[tree.ID]bool, b.Len())
	// Whatever is left out must leave the block too, or it would take up disk
	// that nothing accounts for.
	dropped := b.Filter(func(i int) bool {
		if _, held := x.slots[ids[i]]; held || seen[ids[i]] {
			return false
		}
		if x.unreachable-x.leftOver >= a.room && !x.wants(ids[i]) {
			a.refusal = ErrFull
			return false
		}
		seen[ids[i]] = true
		return true
	})
	if b.Len() == 0 {
		return nil
	}
	if dropped {
		block = b.Compress()
	}
	if a.pack == nil {
		if a.pack, err = newPackWriter(a.dir); err != nil {
			return err
		}
	}
	stored, err := a.pack.write(block, b.members)
	if err != nil {
		return err
	}
	x.insert(stored, b.members)
	x.isCollected = false
	return a.reader.markArrivals(b.members)
}
