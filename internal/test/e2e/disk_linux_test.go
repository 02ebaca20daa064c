package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// putOnDisk gives the node's state, spool and mirror a filesystem of their own.
// Its config and its log stay outside.
func (n *node) putOnDisk(size int) {
	n.t.Helper()
	dir := n.Path("state")
	check(n.t, os.MkdirAll(dir, 0o755))
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=755", size)); err != nil {
		n.t.Skipf("cannot mount a tmpfs here: %v", err)
	}
	n.t.Cleanup(func() {
		check(n.t, n.Stop())
		_ = unmount(dir)
	})
}

const mirrorOnDisk = "state/www/shop"

// chainOnDisks returns a running publisher, hub and mirror, each on a disk of the size.
func chainOnDisks(t *testing.T, size int) (publisher, hub, mirror *node) {
	t.Helper()
	publisher, hub, mirror = chain(t)
	publisher.AddSet("shop", "", `mirrors = ["1:100/3"]`)
	hub.AddSet("shop", "", "")
	mirror.AddSet("shop", mirrorOnDisk, "")
	for _, n := range []*node{hub, mirror, publisher} {
		n.putOnDisk(size)
		start(n)
	}
	return publisher, hub, mirror
}

func (n *node) awaitOnDisk(what string, files settest.Files) {
	n.t.Helper()
	testenv.Eventually(n.t, n.Name+" shows "+what, func() bool { return files.Compare(n.Path(mirrorOnDisk)) == nil })
}

func TestNightlyImagesPassThroughSmallDisks(t *testing.T) {
	testenv.Slow(t, "it makes 50 releases")
	t.Parallel()
	const imageSize = 8 << 20
	publisher, hub, mirror := chainOnDisks(t, 5*imageSize)
	nodes := []*node{publisher, hub, mirror}
	random := rand.New(rand.NewPCG(1, 2))

	for night := range byte(50) {
		files := settest.Files{"nightly.img": settest.Noise(night, imageSize)}
		publisher.release(files)
		// The release is now on its way.
		victim := nodes[random.IntN(len(nodes))]
		switch night % 3 {
		case 0:
			victim.kill()
			start(victim)
		case 1:
			victim.stop()
			start(victim)
		}
		mirror.awaitOnDisk(fmt.Sprint("night ", night), files)
	}
	wantLine(t, publisher.signs("rollback", "shop", "--wait"), "confirmed 1:100/3")
	mirror.awaitOnDisk("the night before", settest.Files{"nightly.img": settest.Noise(48, imageSize)})
}

func TestAWithdrawalCrossesFullDisks(t *testing.T) {
	t.Parallel()
	const diskSize = 16 << 20
	publisher, hub, mirror := chainOnDisks(t, diskSize)
	publisher.release(settest.Files{"index.html": "1"}, "--wait")

	for _, n := range []*node{publisher, hub, mirror} {
		reserve := filepath.Join(n.Path("state"), "sets", ".reserve")
		testenv.Eventually(t, n.Name+" has its reserve", func() bool {
			info, err := os.Stat(reserve)
			return err == nil && info.Size() > 0
		})
		// A paused daemon cannot release its reserve to the filler.
		check(t, n.Process().Signal(syscall.SIGSTOP))
		err := os.WriteFile(n.Path("state/filler"), make([]byte, diskSize), 0o600)
		check(t, n.Process().Signal(syscall.SIGCONT))
		if !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("the disk of %s did not fill up: %v", n.Name, err)
		}
	}
	wantLine(t, publisher.signs("withdraw", "shop", "--wait"), "confirmed 1:100/3")
	mirror.awaitOnDisk("nothing", nil)
}
