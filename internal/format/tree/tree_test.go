package tree

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// heap is objects in memory. It counts the bytes of the new ones.
type heap struct {
	objects map[ID][]byte
	added   int
	changes []string
}

func newHeap() *heap { return &heap{objects: map[ID][]byte{}} }

func (h *heap) put(id ID, object []byte) error {
	if h.objects[id] == nil {
		h.objects[id], h.added = bytes.Clone(object), h.added+len(object)
	}
	return nil
}

func (h *heap) Get(id ID) ([]byte, error) {
	if h.objects[id] == nil {
		return nil, ErrMissing
	}
	return h.objects[id], nil
}

func (h *heap) ChunkSize(id ID) (int64, error) {
	object, err := h.Get(id)
	if !IsChunk(object) {
		return -1, err
	}
	return int64(len(object) - 1), nil
}

func (h *heap) revision(time int64) *Revision {
	h.added, h.changes = 0, nil
	return &Revision{Source: h, Put: h.put, Time: time, Report: func(action Action, path string, _ *Entry) {
		h.changes = append(h.changes, fmt.Sprint(action, " ", path))
	}}
}

func (h *heap) make(t testing.TB, old Ref, time int64, files settest.Files) Ref {
	var cutter Cutter
	var fill func(settest.Files) func(*Builder) error
	fill = func(files settest.Files) func(*Builder) error {
		dirs := map[string]settest.Files{}
		for path, content := range files {
			name, rest, inDir := strings.Cut(path, "/")
			if inDir && dirs[name] == nil {
				dirs[name] = settest.Files{}
			}
			if !inDir {
				dirs[name] = nil
			} else if rest != "" {
				dirs[name][rest] = content
			}
		}
		return func(b *Builder) (err error) {
			for _, name := range slices.Sorted(maps.Keys(dirs)) {
				if dirs[name] != nil {
					err = errors.Join(err, b.AddDir(name, Attributes{}, fill(dirs[name])))
					continue
				}
				content, cutErr := cutter.Cut(strings.NewReader(files[name]), h.put)
				err = errors.Join(err, cutErr, b.AddFile(Entry{Name: name, Kind: File, Ref: content}))
			}
			return err
		}
	}
	root, err := h.revision(time).Make(old, fill(files))
	if err == nil {
		err = Survey(h, root, func(r Ref) { t.Errorf("%v is missing", r) })
	}
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func (h *heap) times(dir Ref, path string, since int64, into map[string]int64) map[string]int64 {
	_ = Open(h, dir).Each(func(e *Entry) error {
		if e.Kind == Directory {
			h.times(e.Ref, Join(path, e.Name), max(since, e.Stamp), into)
		} else {
			into[Join(path, e.Name)] = max(since, e.Stamp)
		}
		return nil
	})
	return into
}

func TestAFileReadsBackWhateverItsSize(t *testing.T) {
	var cutter Cutter
	for _, size := range []int{0, 1, minChunk, minChunk + 1, maxChunk, maxChunk + 1, 8 * maxChunk, 8*maxChunk + 1, 12 << 20} {
		for _, content := range []string{settest.Noise(1, size), strings.Repeat("\x00", size)} {
			h := newHeap()
			ref, err := cutter.Cut(iotest.HalfReader(strings.NewReader(content)), h.put)
			var back []byte
			err = errors.Join(err, ReadFile(h, ref, func(piece []byte) error {
				back = append(back, piece...)
				return nil
			}))
			if err != nil || string(back) != content || ref.Bytes != int64(size) {
				t.Fatalf("%d bytes came back as %d: %v", size, len(back), err)
			}
			for other, want := range map[string]bool{content: true, "x" + content: size == 0, content[:size/2]: size == 0} {
				if equal, err := new(Comparer).Equal(h, ref, strings.NewReader(other)); equal != want || err != nil {
					t.Errorf("%d bytes against %d: equal is %v, %v", size, len(other), equal, err)
				}
			}
		}
	}
}

func TestASmallChangeMakesFewObjects(t *testing.T) {
	film := settest.Noise(1, 24<<20)
	files, renamed := settest.Files{"film": film}, settest.Files{"film": film}
	for i := range 20_000 {
		files[fmt.Sprint("crowd/", i)], renamed[fmt.Sprint("moved/", i)] = fmt.Sprint(i), fmt.Sprint(i)
	}
	h := newHeap()
	first := h.make(t, Ref{}, 1, files)
	for _, c := range []struct {
		name  string
		files settest.Files
		limit int
	}{
		{"nothing", files, 0},
		{"a byte inserted", files.With("film", film[:5<<20]+"!"+film[5<<20:]), 3 * maxChunk},
		{"one file among many", files.With("crowd/777", "new"), 24 << 10},
		{"one more file", files.With("crowd/0a", "new"), 24 << 10},
		{"a renamed directory", renamed, 200},
	} {
		if h.make(t, first, 2, c.files); h.added > c.limit {
			t.Errorf("%s makes %d bytes of objects, over %d", c.name, h.added, c.limit)
		}
	}
}

func TestTimesGrowWithChangesAndWithARollback(t *testing.T) {
	h := newHeap()
	first := h.make(t, Ref{}, 10, settest.Files{"d/same": "1", "d/edit": "1", "gone/x": "1", "turn": "file"})
	second := h.make(t, first, 20, settest.Files{"d/same": "1", "d/edit": "2", "new/a/b": "1", "turn/in": "dir"})
	if want := []string{"changed d/edit", "removed gone", "added new", "removed turn", "added turn"}; !slices.Equal(h.changes, want) {
		t.Errorf("reported %q", h.changes)
	}
	if got := h.times(second, "", 0, map[string]int64{}); !maps.Equal(got, map[string]int64{"d/same": 10, "d/edit": 20, "new/a/b": 20, "turn/in": 20}) {
		t.Errorf("after a change: %v", got)
	}
	third, err := h.revision(30).Restore(second, first)
	if got := h.times(third, "", 0, map[string]int64{}); err != nil || !maps.Equal(got, map[string]int64{"d/same": 10, "d/edit": 30, "gone/x": 30, "turn": 30}) {
		t.Errorf("after a rollback: %v, %v", got, err)
	}
}

// forge makes a page of entries with no checks.
func (h *heap) forge(entries ...Entry) Ref {
	r, page := Ref{Dir: true}, []byte{tagEntries}
	for i := range entries {
		page = appendEntry(page, &entries[i])
		r.include(entries[i].Totals(), entries[i].Features())
	}
	r.ID = Sum(page)
	_ = h.put(r.ID, page)
	return r
}

func (h *heap) forgeIndex(part Ref, count int) Ref {
	r, page := Ref{Dir: part.Dir, Height: part.Height + 1}, []byte{indexTag(part.Dir)}
	for range count {
		page = appendRef(page, part)
		r.include(part.Totals, part.Features)
	}
	r.ID = Sum(page)
	_ = h.put(r.ID, page)
	return r
}

func TestSurveyRefusesWhatNoMirrorShouldWrite(t *testing.T) {
	h := newHeap()
	x, _ := new(Cutter).Cut(strings.NewReader("x"), h.put)
	file := func(name string) Entry { return Entry{Name: name, Kind: File, Ref: x} }
	nest := func(levels int, names ...string) Ref {
		dir := h.forge()
		for range levels {
			var entries []Entry
			for _, name := range names {
				entries = append(entries, Entry{Name: name, Kind: Directory, Ref: dir})
			}
			dir = h.forge(entries...)
		}
		return dir
	}
	asFormat1 := func(r Ref) Ref {
		r.Features = 0
		return r
	}
	understated := nest(10, "a", "b")
	understated.Dirs = 2
	longer, page := x, Ref{ID: h.forge().ID}
	longer.Bytes++
	for name, root := range map[string]Ref{
		"a way up":                    h.forge(file("..")),
		"a slash":                     h.forge(file("a/b")),
		"no UTF-8 in format 1":        asFormat1(h.forge(file("\xff"))),
		"a name twice":                h.forge(file("a"), file("a")),
		"a name twice, on two pages":  h.forgeIndex(h.forge(file("a")), 2),
		"a link in format 1":          asFormat1(h.forge(Entry{Name: "a", Kind: Symlink, Target: "b"})),
		"a link with no target":       h.forge(Entry{Name: "a", Kind: Symlink}),
		"a NUL in a target":           h.forge(Entry{Name: "a", Kind: Symlink, Target: "b\x00"}),
		"a setuid file":               h.forge(Entry{Name: "a", Kind: File, Ref: x, Attributes: Attributes{Kept: true, Mode: 0o4755}}),
		"an unknown kind":             h.forge(Entry{Name: "a", Kind: 'p', Ref: x}),
		"a wrong size":                h.forge(Entry{Name: "a", Kind: File, Ref: longer}),
		"a page for a file":           h.forge(Entry{Name: "a", Kind: File, Ref: page}),
		"too deep":                    nest(MaxDepth+1, "a"),
		"too long a path":             nest(20, strings.Repeat("a", MaxNameLength)),
		"directories that multiply":   nest(40, "a", "b"),
		"totals that hide some":       understated,
		"empty pages that multiply":   h.forgeIndex(h.forgeIndex(h.forge(), maxPage), maxPage),
		"single bytes that multiply":  h.forge(Entry{Name: "a", Kind: File, Ref: h.forgeIndex(h.forgeIndex(x, maxPage), maxPage)}),
		"an index that leads nowhere": h.forgeIndex(h.forge(), 0),
	} {
		if err := Survey(h, root, func(Ref) {}); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if err := Survey(h, nest(MaxDepth, "a"), func(Ref) {}); err != nil {
		t.Errorf("the greatest depth: %v", err)
	}
}

func TestSurveyNamesEachMissingObject(t *testing.T) {
	h := newHeap()
	root := h.make(t, Ref{}, 1, settest.Awkward())
	for _, id := range slices.Collect(maps.Keys(h.objects)) {
		object := h.objects[id]
		delete(h.objects, id)
		var missing []ID
		if err := Survey(h, root, func(r Ref) { missing = append(missing, r.ID) }); err != nil || !slices.Equal(missing, []ID{id}) {
			t.Errorf("without %.8s: %.8s, %v", id, missing, err)
		}
		h.objects[id] = object
	}
}

// A page that is accepted holds just what its Ref says.
func FuzzPage(f *testing.F) {
	h := newHeap()
	seed := func(r Ref) bool {
		if !r.IsChunk() {
			f.Add(h.objects[r.ID], r.Dir, r.Height, r.Files, r.Dirs, r.Bytes, uint8(r.Features))
		}
		return true
	}
	_ = Walk(h, h.make(f, Ref{}, 1, settest.Awkward()), seed)
	_ = Walk(h, h.forge(format2Entries(h)...), seed)
	f.Fuzz(func(t *testing.T, page []byte, dir bool, height uint8, files, dirs int32, size int64, features uint8) {
		r := Ref{Sum(page), Totals{files, dirs, size}, dir, height, Features(features)}
		children, err := Children(r, page)
		if err != nil {
			return
		}
		for _, child := range children {
			if size -= child.Bytes; child.Validate() != nil || child.Features&^r.Features != 0 {
				t.Errorf("accepted %+v", child)
			}
		}
		if size != 0 || len(children) > maxPage {
			t.Errorf("%d children leave %d bytes", len(children), size)
		}
		if height == 0 {
			checkEncodesAgain(t, r, page)
		}
	})
}

func TestGatheredPagesAreEnoughToListATreeAndKeepToTheirSize(t *testing.T) {
	h := newHeap()
	root := h.make(t, Ref{}, 1, settest.Files{"a/b/one": "1", "a/two": "2", "c/three": "3"})
	pages := GatherPages(h, root, 1<<20)
	if len(pages) != 4 || len(GatherPages(&heap{objects: pages}, root, 1<<20)) != 4 {
		t.Errorf("four directories gave %d pages, or not their own", len(pages))
	}
	if few := GatherPages(h, root, 1); len(few) != 1 || few[root.ID] == nil {
		t.Errorf("room for one byte gave %d pages, and should give the root", len(few))
	}
}
