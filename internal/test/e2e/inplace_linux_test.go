package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// bindMount shows the directory source at target too, or skips the test.
func bindMount(t *testing.T, source, target string) {
	t.Helper()
	if err := syscall.Mount(source, target, "", syscall.MS_BIND, ""); err != nil {
		t.Skipf("cannot make a bind mount here: %v", err)
	}
	t.Cleanup(func() { _ = unmount(target) })
}

func TestAReaderInABindMountSeesEachReleaseAndNoTornFile(t *testing.T) {
	t.Parallel()
	// The packaged unit's ReadWritePaths makes the mirror itself a mount point.
	for name, isMountPoint := range map[string]bool{"plain directory": false, "mount point": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			primary, b := s.addPrimary(), s.add("b", "1:100/2")
			primary.Calls(b.Node, "", "")
			primary.AddSet("shop", "", "")
			b.AddSet("shop", "shop", "in_place = true")
			check(t, os.MkdirAll(b.Path("shop"), 0o755))
			if isMountPoint {
				bindMount(t, b.Path("shop"), b.Path("shop"))
			}
			container := t.TempDir()
			bindMount(t, b.Path("shop"), container)
			start(b, primary)

			var editions []string
			for i := range 4 {
				editions = append(editions, settest.Noise(byte(i), 1<<20))
			}
			publish := func(edition string) {
				primary.release(settest.Files{"assets/film": edition}, "--wait")
			}
			publish(editions[0])
			seen := keepReading(t, filepath.Join(container, "assets/film"), editions)
			awaitSeen := func(number int) {
				testenv.Eventually(t, "the reader sees the release", func() bool { return seen() == number })
			}
			for number := 1; number < len(editions); number++ {
				publish(editions[number])
				awaitSeen(number)
			}
			primary.signs("rollback", "shop", "--wait")
			awaitSeen(len(editions) - 2)
		})
	}
}

// keepReading reads a file over and over until the test ends, and fails the test
// if it is ever not one of the editions. seen returns the index of the last one read.
func keepReading(t *testing.T, path string, editions []string) (seen func() int) {
	var last atomic.Int64
	var reader sync.WaitGroup
	t.Cleanup(reader.Wait)
	reader.Go(func() {
		for t.Context().Err() == nil {
			content, err := os.ReadFile(path)
			number := slices.Index(editions, string(content))
			if number < 0 {
				t.Errorf("the reader got %d bytes that are of no release: %v", len(content), err)
				return
			}
			last.Store(int64(number))
			time.Sleep(time.Millisecond)
		}
	})
	return func() int { return int(last.Load()) }
}

func TestAdoptInPlaceChangesNothingWithoutTheRights(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can make another user's files")
	}
	const owner = 65534
	s := newSite(t)
	n := s.addPrimary()
	n.AddSet("shop", "shop", "in_place = true")
	check(t, n.WriteConfig())
	docroot := settest.Files{"index": "old", "theirs/page": "old"}
	check(t, docroot.Write(n.Path("shop")))
	files := settest.Files{"added": "new", "index": "new", "theirs/page": "new"}
	check(t, files.Write(n.Path("public")))
	_ = n.Signing("release", "shop", n.Path("public")).Run() // It finds the mirror foreign.

	site := filepath.Dir(n.Path())
	for _, dir := range []string{filepath.Dir(site), site, buildDir} {
		check(t, os.Chmod(dir, 0o755))
	}
	runProgram(t, "chown", "-R", "65534:65534", site)
	check(t, os.Chown(n.Path("shop/theirs"), 0, 0))

	output, _ := n.Command("adopt", "shop").CombinedOutput()
	wantLine(t, string(output), "may not write in", "shop/theirs", "chown")
	n.wantShop(docroot)

	check(t, os.Chown(n.Path("shop/theirs"), owner, owner))
	n.run("adopt", "shop")
	n.wantShop(files)
}
