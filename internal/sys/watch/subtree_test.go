package watch

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fsnotify/fsnotify"
)

func leaveOutTmp(path string, _ bool) bool { return strings.HasSuffix(path, ".tmp") }

func succeed(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// takeUntil returns the paths up to a wanted one, or up to a rescan if that is "".
func takeUntil(t *testing.T, s *Subtree, want string) (all []string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for s.Await(ctx) {
		paths, rescan := s.Take()
		all = append(all, paths...)
		if slices.Contains(paths, want) || rescan && want == "" {
			return all
		}
	}
	t.Fatalf("no %q among %q", want, all)
	return nil
}

func TestSubtreeFollowsItsDirectories(t *testing.T) {
	top := t.TempDir()
	in := func(path string) string { return filepath.Join(top, path) }
	succeed(t, os.MkdirAll(in("a/.hidden"), 0o755), os.Mkdir(in("out.tmp"), 0o755))
	s := NewSubtree(top, leaveOutTmp, func(err error) { t.Error(err) })
	defer s.Close()
	save := func(path string) []string {
		t.Helper()
		succeed(t, os.WriteFile(in(path), nil, 0o644))
		return takeUntil(t, s, path)
	}

	succeed(t, os.WriteFile(in("out.tmp/file"), nil, 0o644), os.WriteFile(in("a/x.tmp"), nil, 0o644))
	if got := save("a/.hidden/file"); len(got) != 1 {
		t.Errorf("reported %q", got)
	}
	succeed(t, os.Chmod(in("a"), 0o750))
	takeUntil(t, s, "a/.")

	// The new parent may be watched only after the directory has been moved into it.
	succeed(t, os.Mkdir(in("new"), 0o755), os.Rename(in("a"), in("new/b")))
	if got := save("moved"); !slices.Contains(got, "a") || !slices.Contains(got, "new") {
		t.Errorf("reported %q", got)
	}
	save("new/b/.hidden/file")
}

func TestSubtreeFollowsASwitchedLink(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	link := filepath.Join(t.TempDir(), "current")
	succeed(t, os.Symlink(first, link))
	s := NewSubtree(link, leaveOutTmp, func(err error) { t.Error(err) })
	defer s.Close()
	succeed(t, os.Symlink(second, link+".new"), os.Rename(link+".new", link))
	takeUntil(t, s, "")
	succeed(t, os.WriteFile(second+"/file", nil, 0o644))
	takeUntil(t, s, "file")
}

func TestSubtreeRescansAfterLostEvents(t *testing.T) {
	top := t.TempDir()
	watchers := make(chan *fsnotify.Watcher, 2)
	s := &Subtree{top: top, leaveOut: leaveOutTmp, warn: func(err error) { t.Error(err) }}
	s.addDir = func(notify *fsnotify.Watcher, dir string) error {
		watchers <- notify
		return notify.Add(dir)
	}
	s.start()
	defer s.Close()
	(<-watchers).Errors <- fsnotify.ErrEventOverflow
	takeUntil(t, s, "")
	succeed(t, os.WriteFile(top+"/file", nil, 0o644))
	takeUntil(t, s, "file")
}

func TestSubtreeNamesTheWatchLimit(t *testing.T) {
	top := t.TempDir()
	warnings := make(chan error, 1)
	s := &Subtree{top: top, leaveOut: leaveOutTmp, warn: func(err error) { warnings <- err }}
	s.addDir = func(notify *fsnotify.Watcher, dir string) error {
		if filepath.Base(dir) == "one too many" {
			return syscall.ENOSPC
		}
		return notify.Add(dir)
	}
	s.start()
	defer s.Close()
	succeed(t, os.Mkdir(top+"/one too many", 0o755))
	takeUntil(t, s, "")
	if err := <-warnings; s.IsActive() || !strings.Contains(err.Error(), "raise the sysctl fs.inotify.max_user_watches") {
		t.Errorf("active: %v; warned: %v", s.IsActive(), err)
	}
}

func TestMountsThatHoldADirectory(t *testing.T) {
	parent, err := resolve(t.TempDir())
	succeed(t, err, os.Mkdir(parent+"/site", 0o755))
	var table strings.Builder
	for _, point := range []string{"", `/site/my\040photos`, "/site/x.tmp/cache", "/site2"} {
		table.WriteString("tmpfs " + parent + point + " tmpfs rw 0 0\n")
	}
	got := parseMounts(table.String()).Holding(parent+"/site", leaveOutTmp)
	if want := (Mounts{parent, parent + "/site/my photos"}); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
