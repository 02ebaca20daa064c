package treedir

import (
	"bytes"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// heap is objects in memory.
type heap map[tree.ID][]byte

func (h heap) Get(id tree.ID) ([]byte, error) { return h[id], nil }

func (h heap) file(t *testing.T, content string) *tree.Entry {
	ref, err := new(tree.Cutter).Cut(strings.NewReader(content), func(id tree.ID, object []byte) error {
		h[id] = bytes.Clone(object)
		return nil
	})
	check(t, err)
	return &tree.Entry{Kind: tree.File, Ref: ref}
}

func openTemp(t *testing.T) *Dir {
	dir, err := Open(t.TempDir())
	check(t, err)
	t.Cleanup(dir.Close)
	return dir
}

func statOf(t *testing.T, path string) *syscall.Stat_t {
	var stat syscall.Stat_t
	check(t, syscall.Lstat(path, &stat))
	return &stat
}

func TestHolesStayHoles(t *testing.T) {
	h, dir := heap{}, openTemp(t)
	hole := strings.Repeat("\x00", 3<<20+17)
	for name, content := range map[string]string{
		"all":    hole,
		"start":  hole + "x",
		"middle": settest.Noise(1, 5000) + hole + settest.Noise(2, 70_000),
		"end":    "x" + hole,
	} {
		check(t, Writer{Objects: h}.Write(t.Context(), dir, name, h.file(t, content), 1))
		back, err := os.ReadFile(dir.Path(name))
		check(t, err)
		if used := 512 * statOf(t, dir.Path(name)).Blocks; string(back) != content || used > 1<<20 {
			t.Errorf("%s: %d bytes came back as %d, and take %d", name, len(content), len(back), used)
		}
	}
}

func TestAnEntryIsRightOnlyAsItWasWritten(t *testing.T) {
	h, dir := heap{}, openTemp(t)
	file := h.file(t, "x")
	private := *file
	private.Attributes = tree.NewAttributes(0o600, time.Unix(1_000_000, 0))
	entries := map[string]*tree.Entry{
		"file":    file,
		"private": &private,
		"link":    {Kind: tree.Symlink, Target: "file"},
		"longer":  {Kind: tree.Symlink, Target: "file2"},
		"later":   {Kind: tree.Symlink, Target: "file", Stamp: 8},
	}
	checker := Checker{Objects: h, Deep: true}
	for name, written := range entries {
		check(t, Writer{Objects: h}.Write(t.Context(), dir, name, written, 7))
		for other, e := range entries {
			fault, err := checker.Check(dir, name, e, 7)
			if err != nil || (fault == findings.Altered) == (other == name) {
				t.Errorf("%s against %s: %q, %v", name, other, fault, err)
			}
		}
	}
}

func TestNoLinkIsFollowed(t *testing.T) {
	h, dir, outside := heap{}, openTemp(t), t.TempDir()
	check(t, os.Mkdir(dir.Path("real"), 0o755))
	for name, target := range map[string]string{"out": outside, "in": "real", "dangling": outside + "/new"} {
		check(t, os.Symlink(target, dir.Path(name)))
		if _, err := dir.Open(name); err == nil {
			t.Errorf("opened %s", name)
		}
		if _, err := dir.Open(name + "/."); err == nil {
			t.Errorf("went through %s", name)
		}
		if err := (Writer{Objects: h}).Write(t.Context(), dir, name, h.file(t, "x"), 1); err == nil {
			t.Errorf("wrote to %s", name)
		}
	}
	check(t, settest.Files{}.Compare(outside))
}

func TestEqualFilesShareAnInode(t *testing.T) {
	h, top := heap{}, openTemp(t)
	inner, err := top.Mkdir("d")
	check(t, err)
	defer inner.Close()
	e := h.file(t, settest.Noise(1, blockSize))
	var links HardLinks
	write := func(at Place, stamp int64) uint64 {
		at.Top = top
		check(t, links.Share(at, e, stamp, func() error { return Writer{Objects: h}.Write(t.Context(), at.Dir, at.Name, e, stamp) }))
		return statOf(t, at.Dir.Path(at.Name)).Ino
	}
	first := write(Place{Dir: inner, DirPath: "d", Name: "first"}, 1)
	if write(Place{Dir: top, Name: "same"}, 1) != first {
		t.Error("an equal file was written again")
	}
	if write(Place{Dir: top, Name: "later"}, 2) == first {
		t.Error("files with different times share an inode")
	}
}

func TestReadOnlyDirectoriesAreRemoved(t *testing.T) {
	dir := t.TempDir() + "/tree"
	check(t, settest.Files{"a/b/file": "x"}.Write(dir))
	for _, path := range []string{"/a/b", "/a", ""} {
		check(t, os.Chmod(dir+path, 0o555))
	}
	check(t, RemoveAll(dir))
	check(t, settest.Files(nil).Compare(dir))
}
