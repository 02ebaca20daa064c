package spool

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

var hub = pkt.Address{Zone: 1, Net: 10, Node: 3}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, path, content string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(content), 0o600))
}

func read(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}

func expect[T comparable](t testing.TB, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// tree lists the files below dir, but for lock tokens.
func tree(t testing.TB, dir string) (paths []string) {
	t.Helper()
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != tokenName {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// failFrom runs work with durable step number first failing, and with a crash
// every step after it too. It reports whether work got that far.
func failFrom(first int, crash bool, work func()) (reached bool) {
	var steps atomic.Int64
	defer durable.Intercept(func(_ durable.Op, _ string, run func() error) error {
		if step := int(steps.Add(1)); step == first || crash && step > first {
			return syscall.ENOSPC
		}
		return run()
	})()
	work()
	return int(steps.Load()) >= first
}

func stepsOf(work func()) (steps []durable.Op) {
	var mu sync.Mutex
	defer durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		mu.Lock()
		defer mu.Unlock()
		steps = append(steps, op)
		return run()
	})()
	work()
	return steps
}

func newOutbound(t testing.TB) *Outbound { return NewOutbound(filepath.Join(t.TempDir(), "out"), 1) }

// named returns files that hold their own names.
func named(names ...string) (files []File) {
	for _, name := range names {
		files = append(files, File{name, []byte(name)})
	}
	return files
}

func pending(t testing.TB, o *Outbound) (items []Item, names []string) {
	t.Helper()
	items, err := o.Pending(hub)
	check(t, err)
	for _, item := range items {
		names = append(names, item.Name)
	}
	return items, names
}

func expectPending(t testing.TB, o *Outbound, want ...string) []Item {
	t.Helper()
	items, names := pending(t, o)
	expect(t, "pending", names, want...)
	return items
}
