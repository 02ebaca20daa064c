package tree

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

// format2Entries returns entries with every feature but large files.
func format2Entries(h *heap) []Entry {
	x, _ := new(Cutter).Cut(strings.NewReader("x"), h.put)
	before1970 := NewAttributes(0o640, time.Unix(-5, 7))
	return []Entry{
		{Name: "archived", Kind: File, Ref: x, Attributes: before1970},
		{Name: "caf\xe9", Kind: Executable, Ref: x},
		{Name: "dir", Kind: Directory, Attributes: before1970, Ref: h.forge(Entry{Name: "up", Kind: Symlink, Target: ".."})},
		{Name: "link", Kind: Symlink, Target: "/etc/\xff", Attributes: before1970},
	}
}

// checkEncodesAgain fails unless the entries of an accepted page survive being
// written and read once more.
func checkEncodesAgain(t *testing.T, r Ref, page []byte) {
	t.Helper()
	entries, _ := decodeEntries(r, page)
	h := newHeap()
	again := h.forge(entries...)
	back, err := decodeEntries(again, h.objects[again.ID])
	if err != nil || !slices.Equal(back, entries) {
		t.Errorf("%+v came back as %+v: %v", entries, back, err)
	}
}

func TestFormat2ReadsBackAndSurvivesARollback(t *testing.T) {
	h := newHeap()
	entries := format2Entries(h)
	root := h.forge(entries...)
	if root.Features != HasSymlinks|HasAttributes|HasRawNames {
		t.Errorf("the features are %b", root.Features)
	}
	if back, err := decodeEntries(root, h.objects[root.ID]); err != nil || !slices.Equal(back, entries) {
		t.Errorf("read %+v: %v", back, err)
	}
	if err := Survey(h, root, func(r Ref) { t.Errorf("%v is missing", r) }); err != nil {
		t.Error(err)
	}
	if restored, err := h.revision(9).Restore(root, root); err != nil || restored != root || len(h.changes) > 0 {
		t.Errorf("restoring the same tree changed %q: %v", h.changes, err)
	}
	if links, err := ReadLinks(h, root); err != nil || len(links) != 2 || !slices.Equal(links.Outside(), []string{"link"}) {
		t.Errorf("the links are %q: %v", links, err)
	}
}

func TestLongTargetsDoNotOverfillAPage(t *testing.T) {
	h := newHeap()
	_, err := h.revision(1).Make(Ref{}, func(b *Builder) error {
		for i := range 1000 {
			link := Entry{Name: fmt.Sprintf("%04d", i), Kind: Symlink, Target: strings.Repeat("t", MaxTargetLength)}
			if err := b.AddFile(link); err != nil {
				return err
			}
		}
		return nil
	})
	for _, object := range h.objects {
		if err != nil || len(object) > MaxObjectSize {
			t.Fatalf("a page has %d bytes: %v", len(object), err)
		}
	}
}

// hole reads as zeros without end.
type hole struct{}

func (hole) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestOnlyAFileOfMoreThan4GiBNeedsFormat2(t *testing.T) {
	for size, want := range map[int64]Features{maxSmallFile: 0, maxSmallFile + 1: HasLargeFiles} {
		h := newHeap()
		root, err := h.revision(1).Make(Ref{}, func(b *Builder) error {
			content, err := new(Cutter).Cut(io.LimitReader(hole{}, size), h.put)
			return errors.Join(err, b.AddFile(Entry{Name: "dvd.iso", Kind: File, Ref: content}))
		})
		if err == nil {
			err = Survey(h, root, func(r Ref) { t.Errorf("%v is missing", r) })
		}
		if err != nil || root.Validate() != nil || root.Bytes != size || root.Features != want {
			t.Errorf("%d bytes gave %+v: %v", size, root, err)
		}
	}
}

func TestOutsideLinks(t *testing.T) {
	for _, c := range []struct {
		links   Links
		outside []string
	}{
		{Links{"a": "b", "d/up": "..", "d/e/f": "../../x", "dot": "."}, nil},
		{Links{"absolute": "/etc", "up": "..", "back": "../site/x"}, []string{"absolute", "back", "up"}},
		{Links{"d/top": "..", "through": "d/top/.."}, []string{"through"}},
		{Links{"dot": ".", "through": "dot/../x"}, []string{"through"}},
		{Links{"deep": "a/b/c", "fine": "deep/../../.."}, nil},
		{Links{"out": "/etc", "via": "out/passwd"}, []string{"out", "via"}},
		{Links{"dangling": "missing/../../x"}, []string{"dangling"}},
		{Links{"a": "b", "b": "a", "self": "self/.."}, nil},
	} {
		if got := c.links.Outside(); !slices.Equal(got, c.outside) {
			t.Errorf("of %q, %q are outside, not %q", c.links, c.outside, got)
		}
	}
}
