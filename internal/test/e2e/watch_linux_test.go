package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// watcher is a running "release --watch" of the set shop.
type watcher struct {
	t   *testing.T
	cmd *exec.Cmd
	log string
}

func (n *node) watch(flags ...string) *watcher {
	n.t.Helper()
	w := &watcher{t: n.t, log: filepath.Join(n.t.TempDir(), "log")}
	w.cmd = n.Signing(append([]string{"release", "shop", n.Path("public"), "--watch"}, flags...)...)
	// With --remote, this shell runs the command on this machine, and counts the logins.
	shell := n.Path("rsh")
	script := "#!/bin/sh\necho logged in >&2\nshift\nexec sh -c \"$*\"\n"
	check(n.t, os.WriteFile(shell, []byte(script), 0o644))
	w.cmd.Env = append(w.cmd.Environ(), "FNSRELAY_RSH=sh "+shell)
	output := must(os.Create(w.log))
	defer output.Close()
	w.cmd.Stdout = output
	w.cmd.Stderr = output
	check(n.t, w.cmd.Start())
	n.t.Cleanup(w.stop)
	return w
}

func (w *watcher) stop() {
	if w.cmd.ProcessState != nil {
		return
	}
	_ = w.cmd.Process.Signal(syscall.SIGTERM)
	if err := w.cmd.Wait(); err != nil || w.t.Failed() {
		w.t.Errorf("the watcher ended with %v, and printed:\n%s", err, w.output())
	}
}

func (w *watcher) output() string { return string(must(os.ReadFile(w.log))) }

func (w *watcher) awaitLine(phrases ...string) {
	w.t.Helper()
	testenv.Eventually(w.t, fmt.Sprintf("the watcher prints %q", phrases), func() bool { return hasLine(w.output(), phrases...) })
}

// save writes one file of the watched directory, and returns the files with it.
func (n *node) save(files settest.Files, path, content string) settest.Files {
	n.t.Helper()
	check(n.t, os.MkdirAll(filepath.Dir(n.Path("public", path)), 0o755))
	check(n.t, os.WriteFile(n.Path("public", path), []byte(content), 0o644))
	return files.With(path, content)
}

// watchedPair returns a running publisher, with files to release, and its mirror.
func watchedPair(t *testing.T) (primary, b *node, files settest.Files) {
	t.Helper()
	primary, b = pair(t)
	carryShop(primary, b)
	files = settest.Files{}
	for i := range 20 {
		files[fmt.Sprintf("pages/%d", i)] = "first"
	}
	check(t, files.Write(primary.Path("public")))
	start(b, primary)
	return primary, b, files
}

func TestAWatchOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	for _, isRemote := range []bool{false, true} {
		t.Run(fmt.Sprint("remote=", isRemote), func(t *testing.T) {
			t.Parallel()
			primary, b, files := watchedPair(t)
			flags := []string{"--json", "--exclude", "*.tmp"}
			if isRemote {
				flags = append(flags, "--remote", "here", "--remote-path", program(t))
			}
			w := primary.watch(flags...)
			b.awaitShop(files)
			primary.save(files, "pages/swap.tmp", "left out")
			files = primary.save(files, "pages/7", "second")
			b.awaitShop(files)
			w.awaitLine(`"changed":1,`, `"files_read":1}`)
			if logins := strings.Count(w.output(), "logged in"); logins > 1 {
				t.Errorf("logged in %d times", logins)
			}

			primary.kill()
			files = primary.save(files, "new/deep/page", "while it was down")
			primary.awaitShop(files)
			start(primary)
			b.awaitShop(files)
			files = primary.save(files, "new/deep/page", "after")
			b.awaitShop(files)
		})
	}
}

func TestAWatchKeepsTheGuardAndGoesOnAfterARollback(t *testing.T) {
	t.Parallel()
	primary, b, files := watchedPair(t)
	w := primary.watch("--force")
	b.awaitShop(files)
	check(t, os.Rename(primary.Path("public/pages"), primary.Path("away")))
	primary.save(files, "index", "1")
	w.awaitLine("is not released, since it has")
	primary.wantShop(files)

	check(t, os.Rename(primary.Path("away"), primary.Path("public/pages")))
	b.awaitShop(files.With("index", "1"))
	w.awaitLine("is being released again")
	primary.signs("rollback", "shop")
	b.awaitShop(files)
	b.awaitShop(primary.save(files.With("index", "1"), "pages/0", "second"))
}

func TestAWatchWaitsForQuiet(t *testing.T) {
	t.Parallel()
	primary, _, files := watchedPair(t)
	w := primary.watch("--quiet-period", "2s")
	primary.awaitShop(files)
	for i := range 10 {
		files = primary.save(files, fmt.Sprintf("pages/%d", i), "built")
		primary.status() // This takes longer than a watch without the flag would wait.
	}
	w.awaitLine("0 added, 10 changed")
}

func TestAWatchNeverReleasesAMissingMount(t *testing.T) {
	t.Parallel()
	newVolume(t) // It skips the test where nothing can be mounted.
	primary, _, files := watchedPair(t)
	photos := primary.Path("public/photos")
	check(t, os.Mkdir(photos, 0o755))
	check(t, mount(photos, 0))
	t.Cleanup(func() { _ = unmount(photos) })
	files = primary.save(files, "photos/cat", "1")
	w := primary.watch()
	w.awaitLine("21 added")

	check(t, unmount(photos))
	w.awaitLine("nothing is mounted at " + photos)
	w.stop()
	primary.watch().awaitLine("nothing is mounted at " + photos)
	primary.awaitShop(files)

	check(t, mount(photos, 0))
	primary.save(files, "photos/cat", "1")
	primary.awaitShop(primary.save(files, "photos/dog", "2"))
}
