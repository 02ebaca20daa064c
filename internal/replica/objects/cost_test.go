package objects

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// site is a store that keeps the last few versions of a tree of numbered files.
type site struct {
	*Store
	t         *testing.T
	files     []string // their content
	perFolder int
	kept      []tree.Ref // the oldest first
}

func newSite(t *testing.T, files, perFolder int) *site {
	s := &site{Store: Open(testenv.MemoryDir(t), time.Now), t: t, perFolder: perFolder}
	for i := range files {
		s.files = append(s.files, fmt.Sprint("page ", i))
	}
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) Upload(blocks []Block) error { return s.Add(blocks, math.MaxInt64) }

// upload stores the files as they are now.
func (s *site) upload() (root tree.Ref) {
	s.must(Upload(s.t.Context(), s, func(put tree.Put) (err error) {
		revision := tree.Revision{Source: s.Reader(), Put: put, Report: func(tree.Action, string, *tree.Entry) {}}
		root, err = revision.Make(tree.Ref{}, func(top *tree.Builder) error {
			for first := 0; first < len(s.files); first += s.perFolder {
				s.must(top.AddDir(fmt.Sprintf("%07d", first), tree.Attributes{}, s.folder(first, put)))
			}
			return nil
		})
		return err
	}))
	return root
}

func (s *site) folder(first int, put tree.Put) func(*tree.Builder) error {
	return func(b *tree.Builder) error {
		for i, content := range s.files[first : first+s.perFolder] {
			chunk := []byte("c" + content)
			ref := tree.Ref{ID: tree.Sum(chunk), Totals: tree.Totals{Bytes: int64(len(content))}}
			s.must(put(ref.ID, chunk))
			s.must(b.AddFile(tree.Entry{Name: fmt.Sprintf("%07d", i), Kind: tree.File, Ref: ref}))
		}
		return nil
	}
}

// release does for a new tree all that a hub does. It returns how many objects it
// read, and how many it sent.
func (s *site) release() (reads, sent int) {
	const keep = 2
	root := s.upload()
	before := s.Reads()
	s.must(s.Pin(root))
	s.must(s.Survey(root, func(missing tree.Ref) { s.t.Fatalf("%s is missing", missing.ID) }))
	if len(s.kept) > 0 {
		delta := s.Delta(root, s.kept[len(s.kept)-1], nil)
		for done := false; !done; {
			var err error
			_, sent, done, err = delta.Next(s.Reader(), sent)
			s.must(err)
		}
	}
	s.kept = append(s.kept, root)
	retired := s.kept[:max(len(s.kept)-keep, 0)]
	s.kept = s.kept[len(retired):]
	_, err := s.Collect(Collection{Keep: s.kept, Retired: retired, DropOrphans: true})
	s.must(err)
	s.must(s.load())
	return s.Reads() - before, sent
}

// objectsOf returns the objects of a tree, and reads each of them.
func (s *site) objectsOf(root tree.Ref) map[tree.ID]bool {
	ids := map[tree.ID]bool{}
	reader := s.Reader()
	s.must(tree.Walk(reader, root, func(ref tree.Ref) bool {
		object, err := reader.Get(ref.ID)
		if err != nil || tree.Sum(object) != ref.ID {
			s.t.Fatalf("cannot read %s: %v", ref.ID, err)
		}
		ids[ref.ID] = true
		return true
	}))
	return ids
}

// references returns the count of each object that is in the index.
func (s *Store) references() map[tree.ID]uint32 {
	counts := map[tree.ID]uint32{}
	for id, at := range s.index.slots {
		if s.index.reachable.has(at) {
			counts[id] = s.index.reachable[at]
		}
	}
	return counts
}

func TestOneChangeReadsFewPagesInATreeOfAnySize(t *testing.T) {
	many := testenv.Size(40_000, 10_000)
	for _, shape := range []struct{ files, perFolder int }{{1000, 100}, {many, 100}, {many, many}} {
		s := newSite(t, shape.files, shape.perFolder)
		s.release()
		s.release() // This counts the first base.
		for i := range 3 {
			s.files[shape.files/4*(i+1)] = fmt.Sprint("edit ", i)
			if reads, _ := s.release(); reads > 80 {
				t.Errorf("%+v: one change read %d objects", shape, reads)
			}
		}
	}
}

func TestCountsThatAreKeptUpToDateEqualFreshOnes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	s := newSite(t, 60, 20)
	s.release()
	for range 150 {
		for range 1 + random.IntN(8) {
			// There are few contents, so files are copied and changed back.
			s.files[random.IntN(len(s.files))] = fmt.Sprint("page ", random.IntN(200))
		}
		base := s.objectsOf(s.kept[len(s.kept)-1])
		_, sent := s.release()
		added := s.objectsOf(s.kept[len(s.kept)-1])
		maps.DeleteFunc(added, func(id tree.ID, _ bool) bool { return base[id] })
		if sent != len(added) {
			t.Fatalf("sent %d objects for %d new ones", sent, len(added))
		}

		fresh := Open(s.dir, time.Now)
		for _, root := range s.kept {
			s.must(fresh.Pin(root))
		}
		s.must(fresh.load())
		if !maps.Equal(s.references(), fresh.references()) || s.index.unreachable != fresh.index.unreachable {
			t.Fatalf("the garbage weighs %d, and %d after a restart", s.index.unreachable, fresh.index.unreachable)
		}
	}
	s.must(s.Scrub(t.Context()))
	if s.Damaged() {
		t.Error("a removed pack is taken for damage")
	}
}

func TestTheIndexDoesNotGrowWithTheNumberOfReleases(t *testing.T) {
	s := newSite(t, 20, 10)
	for i := range 600 {
		s.files[i%3] = fmt.Sprint("edit ", i)
		s.release()
		if x := s.index; len(x.objects) > 120 || len(x.blocks) > 120 || len(s.roots) > 2 {
			t.Fatalf("after %d releases it has %d slots and %d blocks", i, len(x.objects), len(x.blocks))
		}
	}
}

func TestSmallReleasesRewriteLittle(t *testing.T) {
	const fileSize = 4000
	s := newSite(t, 100, 10)
	for i := range s.files {
		s.files[i] = settest.Noise(byte(i), fileSize)
	}
	s.release()

	var written int64
	defer durable.Intercept(func(op durable.Op, path string, run func() error) error {
		if info, err := os.Stat(path); err == nil && op == durable.OpSyncFile && strings.HasPrefix(path, s.dir) {
			written += info.Size()
		}
		return run()
	})()
	const releases = 200
	for i := range releases {
		s.files[i*7%len(s.files)] = settest.Noise(byte(i), fileSize+1)[1:]
		s.release()
	}
	if changes := int64(releases * fileSize); written < changes || written > 2*changes {
		t.Errorf("wrote %d bytes for %d of changes", written, changes)
	}

	_, err := s.Collect(Collection{Keep: slices.Clone(s.kept), DropOrphans: true, Thorough: true})
	s.must(err)
	if hasGarbage, err := s.HasGarbage(); hasGarbage || err != nil {
		t.Errorf("a thorough collection leaves garbage: %v", err)
	}
}
