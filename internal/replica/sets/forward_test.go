package sets

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/route"
)

// chain returns a publisher, a hub and a mirror.
func chain(t *testing.T) (a, hub, c *host) {
	a, hub = pair(t)
	c, _ = pair(t)
	c.clock = a.clock
	return a, hub, c
}

func TestAHubForwardsAReleaseAsItArrives(t *testing.T) {
	a, hub, c := chain(t)
	files := image(1, 5*megabyte)
	r := a.release(files)
	var received, forwarded int
	for i, p := range a.pack(all) {
		if hub.Serves(r.ID) || c.Serves(r.ID) || hub.Sender(link).Inventory().Shipped == r.ID {
			t.Fatal("the release is confirmed or shipped before it has come")
		}
		received += hub.toss(p)
		if i == 3 {
			hub.restart()
			hub.must(hub.Advance(t.Context()))
		}
		forwarded += c.toss(hub.pack(all)...)
		if forwarded != received {
			t.Fatalf("the hub has received %d bytes and forwarded %d", received, forwarded)
		}
		if hub.Sender(link).HasPending(func(route.Trail) bool { return true }) {
			t.Fatal("the packer would spin")
		}
	}
	c.shows(files)
}

func TestAHubForwardsNothingThatTheReleaseDoesNotName(t *testing.T) {
	a, hub, _ := chain(t)
	r := a.release(image(1, 2*megabyte))
	hub.toss(a.pack(1)...)
	hub.pack(all)
	var junk objects.Batch
	junk.Add(tree.ID{}, []byte("c"+settest.Noise(2, 50_000)))
	hub.toss(batch{r, junk.Compress()})
	for _, p := range hub.pack(all) {
		if len(p.block) > 0 {
			t.Errorf("forwarded %d bytes", len(p.block))
		}
	}
}

func TestAReleaseThatStopsArrivingHoldsUpNoOther(t *testing.T) {
	a, hub, c := chain(t)
	a.release(image(1, 100))
	earlier := a.pack(all)
	a.release(image(2, 3*megabyte))
	hub.toss(a.pack(all)[:2]...)
	c.toss(hub.pack(all)...)

	hub.toss(earlier...)
	c.toss(hub.pack(all)...)
	c.shows(image(1, 100))

	a.release(image(3, 100))
	hub.toss(a.pack(all)...)
	c.toss(hub.pack(all)...)
	c.shows(image(3, 100))
}
