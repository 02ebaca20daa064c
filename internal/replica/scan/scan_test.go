package scan

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPatterns(t *testing.T) {
	for pattern, paths := range map[string]map[string]bool{
		"*.tmp":        {"a.tmp": true, "d/.b.tmp": true, "a.tmp.x": false},
		"cache/":       {"d/cache/": true, "cache": false},
		"/drafts":      {"drafts/": true, "d/drafts": false},
		"./drafts":     {"drafts/": true, "d/drafts": false},
		"a/*.o":        {"a/x.o": true, "b/a/x.o": true, "a/b/x.o": false, "x.o": false},
		"a/**/*.o":     {"a/x.o": true, "b/a/c/d/x.o": true, "b/x.o": false},
		"/logs/**.log": {"logs/a.log": true, "logs/2026/b.log": true, "d/logs/a.log": false},
		"[[:digit:]]":  {"1": true, "d": false},
		"- .env":       {"d/.env": true},
		"{a,b}":        {"a": true, "{a,b}": true},
	} {
		p, err := ParsePattern(pattern)
		check(t, err)
		for path, want := range paths {
			if p.matches(strings.CutSuffix(path, "/")) != want {
				t.Errorf("%q on %q is not %v", pattern, path, want)
			}
		}
	}
	if _, err := ParsePattern("[a"); err == nil {
		t.Error("accepted an open bracket")
	}
}

func TestListRefusesByNameUnlessExcluded(t *testing.T) {
	dir := t.TempDir()
	check(t, settest.Files{"ok": "1", "bad-key": "", "bad-deep/" + strings.Repeat("d/", 64): ""}.Write(dir))
	check(t, os.Symlink("../ok", dir+"/bad-link"))
	check(t, syscall.Mkfifo(dir+"/bad-pipe", 0o600))
	options := Options{MaxSize: 1, Secrets: []string{dir + "/bad-key"}}
	_, err := List(t.Context(), dir, options)
	for _, want := range []string{"private key", "64 names deep", `bad-link": the link leads out of the tree`, "a pipe"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("no %q in %v", want, err)
		}
	}
	bad, _ := ParsePattern("bad-*")
	options.Exclude = []Pattern{bad}
	if listing, err := List(t.Context(), dir, options); err != nil || listing.Totals != (tree.Totals{Files: 1, Bytes: 1}) {
		t.Errorf("%+v, %v", listing, err)
	}
	options.MaxSize = 0
	if _, err := List(t.Context(), dir, options); err == nil || !strings.Contains(err.Error(), "max_size") {
		t.Errorf("over the size: %v", err)
	}
}

type heap map[tree.ID][]byte

func (h heap) Get(id tree.ID) ([]byte, error) { return h[id], nil }

func (h heap) reading() *Scanner {
	return &Scanner{Progress: func(int64) {}, Revision: &tree.Revision{Source: h, Time: 1, Report: func(tree.Action, string, *tree.Entry) {},
		Put: func(id tree.ID, object []byte) error {
			h[id] = bytes.Clone(object)
			return nil
		}}}
}

func TestOnlyChangedFilesAreRead(t *testing.T) {
	dir, r := t.TempDir(), heap{}.reading()
	check(t, settest.Files{"a": "1", "b": "2", "c": "3"}.Write(dir))
	read := func(cacheable bool) (files int, changed bool) {
		listing, err := List(t.Context(), dir, Options{MaxSize: 100})
		check(t, err)
		for i := range listing.items {
			listing.items[i].cacheable = cacheable
		}
		old := r.Old
		r.Files = 0
		r.Old, err = r.Read(t.Context(), listing)
		check(t, err)
		return r.Files, r.Old != old
	}
	read(false)
	if files, _ := read(true); files != 3 {
		t.Errorf("read %d files of 3 that were too fresh to trust", files)
	}
	if files, changed := read(true); files != 0 || changed {
		t.Errorf("read %d unchanged files", files)
	}
	before, err := os.Stat(dir + "/b")
	check(t, err)
	check(t, os.WriteFile(dir+"/new", []byte("9"), 0o644))
	check(t, os.Chtimes(dir+"/new", before.ModTime(), before.ModTime()))
	check(t, os.Rename(dir+"/new", dir+"/b"))
	if files, changed := read(true); files != 1 || !changed {
		t.Errorf("read %d files after a change that kept size and time", files)
	}
}

func TestAFileThatChangesWhileItIsReadFails(t *testing.T) {
	path, r := filepath.Join(t.TempDir(), "log"), heap{}.reading()
	check(t, os.WriteFile(path, []byte("one line\n"), 0o644))
	listing, err := List(t.Context(), path, Options{MaxSize: 100})
	check(t, err)
	r.Progress = func(int64) { check(t, os.WriteFile(path, []byte("one line\nand more\n"), 0o644)) }
	if _, err := r.Read(t.Context(), listing); err == nil || !strings.Contains(err.Error(), "changed while") {
		t.Error(err)
	}
}

// hookedContext calls a function whenever a listing has finished with an entry.
type hookedContext struct {
	context.Context
	hook func()
}

func (c hookedContext) Err() error {
	c.hook()
	return nil
}

func TestAChangeBehindTheListingFailsIt(t *testing.T) {
	excluded, err := ParsePattern("*.tmp")
	check(t, err)
	for path, change := range map[string]func(path string) error{
		// The first pass sees the old index with the new z, which never were there together.
		"a/index": func(path string) error {
			check(t, os.WriteFile(path, []byte("longer"), 0o644))
			return os.WriteFile(filepath.Join(path, "../../z"), []byte("longer"), 0o644)
		},
		"a/added": func(path string) error { return os.WriteFile(path, nil, 0o644) },
		"a/later": func(path string) error { return os.Mkdir(path, 0o755) },
		"z":       os.Remove,
		"a/x.tmp": func(path string) error { return os.WriteFile(path, nil, 0o644) },
	} {
		dir := t.TempDir()
		check(t, settest.Files{"a/index": "1", "z": "2"}.Write(dir))
		changeOnce := sync.OnceFunc(func() { check(t, change(filepath.Join(dir, path))) })
		ctx := hookedContext{Context: t.Context(), hook: changeOnce}
		_, err := List(ctx, dir, Options{MaxSize: 100, Exclude: []Pattern{excluded}})
		if excluded.matches(path, false) {
			check(t, err)
		} else if err == nil || !strings.Contains(err.Error(), path+`" changed while`) {
			t.Errorf("after a change of %s: %v", path, err)
		}
	}
}

func TestTheCacheTellsFilesystemsApart(t *testing.T) {
	now := time.Unix(2000, 0)
	onDisk := unix.Stat_t{Dev: 1, Ino: 7, Ctim: unix.Timespec{Sec: 1000, Nsec: 1}}
	if !isCacheable(&onDisk, now) {
		t.Error("an old file is not cached")
	}
	elsewhere := onDisk
	elsewhere.Dev = 2
	if identityOf(&onDisk) == identityOf(&elsewhere) {
		t.Error("files on two devices have one identity")
	}
	inImage := onDisk
	inImage.Ctim.Nsec = 0
	if isCacheable(&inImage, now) {
		t.Error("a file with the times of an image is cached")
	}
}
