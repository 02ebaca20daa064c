// Package objects keeps the objects of one set in pack files, knows which of
// them a release leads to and which are still wanted, and collects the rest.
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
// when there is no more room for such.
var ErrFull = errors.New("too many objects wait for the part of the tree that names them")

// Store is a directory of packs. It is safe for concurrent use.
type Store struct {
	dir string
	now func() time.Time

	mu       sync.Mutex
	roots    []tree.Ref
	index    *index          // nil until it is needed, and after a failed write
	damaged  map[string]bool // the paths of packs
	lastPack uint64
}

// slot numbers an object within one index.
type slot uint32

// index is all that is known of the packs. It lives in memory only, so a pack
// is the one thing that has to reach the disk.
type index struct {
	slots   map[tree.ID]slot
	objects []object
	runs    []*storedRun
	packs   []*pack
	claims
}

type object struct {
	extent
	run uint32
}

// Open returns the store in dir, which is made when it is first written to.
func Open(dir string, now func() time.Time) *Store {
	return &Store{dir: dir, now: now, damaged: map[string]bool{}}
}

// load reads the listings and follows the roots, unless that has been done.
func (s *Store) load() error {
	if s.index != nil {
		return nil
	}
	entries, err := os.ReadDir(s.dir)
	if err == nil {
		// Whoever named the last pack may have stopped short of this sync.
		err = errors.Join(durable.RemoveTemps(s.dir), durable.SyncDir(s.dir))
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	x := &index{slots: map[tree.ID]slot{}}
	for _, entry := range entries {
		digits, isPack := strings.CutSuffix(entry.Name(), packSuffix)
		if number, notNumber := strconv.ParseUint(digits, 10, 64); err == nil && isPack && notNumber == nil {
			p := &pack{path: filepath.Join(s.dir, entry.Name())}
			x.packs, s.lastPack = append(x.packs, p), max(s.lastPack, number)
			err = p.readListings(x.insert)
		}
	}
	if err != nil {
		return err
	}
	s.index = x
	if err = s.reclaim(s.roots); err != nil {
		s.index = nil
	}
	return err
}

// insert gives a run's objects their slots. Of two copies, as a crash during a
// collection leaves them, the later counts.
func (x *index) insert(run *storedRun, members []member) error {
	run.first, run.count = slot(len(x.objects)), slot(len(members))
	for _, m := range members {
		x.slots[m.id] = slot(len(x.objects))
		x.objects = append(x.objects, object{m.extent, uint32(len(x.runs))})
	}
	x.runs, run.pack.runs = append(x.runs, run), append(run.pack.runs, run)
	return nil
}

// Missing reports for each object whether the store is without it.
func (s *Store) Missing(ids ...tree.ID) ([]bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return nil, err
	}
	lacks := make([]bool, len(ids))
	for i, id := range ids {
		_, held := s.index.slots[id]
		lacks[i] = !held
	}
	return lacks, nil
}

// Add stores what is new in some runs, as one pack. Objects that no root is
// known to lead to may weigh up to room. After ErrFull or ErrMalformed all that
// could be taken is on disk, as it is after nil.
func (s *Store) Add(runs []Block, room int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.load(); err != nil {
		return err
	}
	a := adder{Store: s, room: room, reader: s.Reader()}
	defer func() { a.pack.discard() }()
	err := a.addAll(runs)
	if err == nil && a.pack != nil {
		s.lastPack++
		s.index.packs = append(s.index.packs, a.pack.pack)
		err = a.pack.commit(s.lastPack, s.now())
	}
	if err != nil {
		s.index = nil // it tells of objects that may not be on disk
		return err
	}
	return a.refusal
}

type adder struct {
	*Store
	room    int64
	reader  *Reader
	pack    *packWriter
	refusal error
}

// addAll opens a few runs at a time, on as many cores.
func (a *adder) addAll(runs []Block) error {
	var opened [compressors]*Batch
	var faults [compressors]error
	for i := range min(len(opened), len(runs)) {
		opened[i] = batches.Get().(*Batch)
		defer opened[i].recycle()
	}
	for some := range slices.Chunk(runs, len(opened)) {
		parallel.Each(len(some), 1, func(i int) { faults[i] = opened[i].open(some[i]) })
		for i, run := range some {
			if faults[i] != nil {
				a.refusal = cmp.Or(a.refusal, faults[i])
			} else if err := a.add(run, opened[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *adder) add(run Block, b *Batch) (err error) {
	x := a.index
	ids, seen := b.IDs(), make(map[tree.ID]bool, b.Len())
	// Whatever is left out must leave the run too, or it would take up disk
	// that nothing accounts for.
	dropped := b.Filter(func(i int) bool {
		if _, held := x.slots[ids[i]]; held || seen[ids[i]] {
			return false
		}
		if x.unclaimed >= a.room && !x.wants(ids[i]) {
			a.refusal = ErrFull
			return false
		}
		seen[ids[i]] = true
		return true
	})
	if b.Len() == 0 {
		return nil
	} else if dropped {
		run = b.Compress()
	}
	if a.pack == nil {
		if a.pack, err = newPackWriter(a.dir); err != nil {
			return err
		}
	}
	stored, err := a.pack.write(run, b.members)
	if err != nil {
		return err
	}
	return errors.Join(x.insert(stored, b.members), a.reader.claimArrivals(b.members))
}
