package e2e

import (
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

const filmSize = 6 << 20

// diamond is a primary and a mirror with two hubs between them. The hubs call both.
type diamond struct {
	primary, mirror *node
	hubs            []*node
}

func newDiamond(t *testing.T) diamond {
	s := newSite(t)
	d := diamond{primary: s.addPrimary(), mirror: s.add("mirror", "1:100/4")}
	d.hubs = []*node{s.add("east", "1:100/2"), s.add("west", "1:100/3")}
	for _, hub := range d.hubs {
		hub.Calls(d.primary.Node, "", "")
		// The file that is cut off is lost, and by default it could be half of the release.
		hub.Calls(d.mirror.Node, `max_bundle_size = "512KB"`, "")
	}
	return d
}

// start returns when the hubs know of the ring, and have agreed with the mirror.
func (d diamond) start() {
	nodes := append([]*node{d.primary, d.mirror}, d.hubs...)
	carryShop(nodes...)
	start(nodes...)
	for _, n := range nodes {
		testenv.Eventually(n.t, n.Name+" knows all nodes", func() bool {
			output, _ := n.Command("nodes").Output()
			return strings.Count(string(output), "1:100/") >= len(nodes)
		})
		n.awaitInStep()
	}
}

// releaseFilm returns how many bytes the mirror has received once it shows a large file.
func (d diamond) releaseFilm() (received uint64) {
	d.primary.release(film())
	d.mirror.awaitShop(film())
	return bytesReceived(d.mirror.status())
}

func film() settest.Files { return settest.Files{"film": settest.Noise(1, filmSize)} }

func bytesReceived(report status.Report) (total uint64) {
	for _, link := range report.Links {
		total += link.BytesReceived
	}
	return total
}

// wantFilmOnce checks what the mirror has received since it started, once all is quiet.
func (d diamond) wantFilmOnce() {
	d.mirror.t.Helper()
	d.mirror.awaitShop(film())
	for _, hub := range d.hubs {
		hub.awaitInStep()
	}
	if received := bytesReceived(d.mirror.awaitInStep()); received > filmSize*12/10 {
		d.mirror.t.Errorf("the mirror received %d bytes for %d", received, filmSize)
	}
}

func TestANodeWithTwoFeedsIsSentALargeReleaseOnce(t *testing.T) {
	t.Parallel()
	d := newDiamond(t)
	d.start()
	d.primary.release(film())
	d.wantFilmOnce()
}

func TestANodeWithTwoFeedsCatchesUpFromOneAfterAnOutageOrAWipe(t *testing.T) {
	testenv.Slow(t, "it waits for the hubs to call again")
	t.Parallel()
	d := newDiamond(t)
	d.start()
	d.mirror.stop()
	d.primary.release(film())
	for _, hub := range d.hubs {
		hub.awaitShop(film())
	}
	start(d.mirror)
	d.wantFilmOnce()

	d.mirror.stop()
	for _, name := range []string{"state", "shop", ".shop.trees"} {
		check(t, os.RemoveAll(d.mirror.Path(name)))
	}
	start(d.mirror)
	d.wantFilmOnce()
}

func TestAStickDoesNotWaitForAnAnswer(t *testing.T) {
	testenv.Slow(t, "it starts four daemons")
	t.Parallel()
	d := newDiamond(t)
	d.start()
	d.mirror.stop()
	d.primary.release(film())
	d.hubs[0].awaitShop(film())
	stick := t.TempDir()
	d.hubs[0].run("pack", "--link", d.mirror.Address, "--out", stick)
	d.mirror.run("toss", stick)
	d.mirror.wantShop(film())
}

func TestTheOtherFeedTakesOverFromOneThatIsKilled(t *testing.T) {
	testenv.Slow(t, "it waits for the failure to be noticed")
	t.Parallel()
	testTakeover(t, func(hub *node) { _ = hub.Signal(syscall.SIGKILL) })
}

func TestTheOtherFeedTakesOverFromOneThatHangs(t *testing.T) {
	testenv.Slow(t, "it waits for a timeout")
	t.Parallel()
	testTakeover(t, func(*node) { <-t.Context().Done() })
}

// testTakeover fails the first hub that has sent the mirror two thirds of a release.
func testTakeover(t *testing.T, fail func(hub *node)) {
	d := newDiamond(t)
	var senders atomic.Int32
	for _, hub := range d.hubs {
		interpose(t, hub, d.mirror, filmSize*2/3, func() {
			if senders.Add(1) == 1 {
				fail(hub)
			}
		})
	}
	d.start()
	if received := d.releaseFilm(); senders.Load() != 1 || received > filmSize*13/10 {
		t.Errorf("%d hubs sent most of the release, and %d bytes came for %d", senders.Load(), received, filmSize)
	}
}

func TestANodeThatMakesNoOffersWorksInARing(t *testing.T) {
	testenv.Slow(t, "it builds an older release")
	t.Parallel()
	for _, role := range []string{"feed", "mirror"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			d := newDiamond(t)
			old := map[string]*node{"feed": d.hubs[0], "mirror": d.mirror}[role]
			old.Program = releaseWithoutFormat2.program(t)
			d.start()
			d.releaseFilm()
			if report := old.awaitInStep(); report.SetAside > 0 {
				t.Errorf("it set aside %+v", report.Refusals)
			}
		})
	}
}
