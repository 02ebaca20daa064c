package pack_test

import (
	"archive/zip"
	"bytes"
	"io"
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/spool"
)

// sharingHub has a backlog with a large update in it.
type sharingHub struct {
	*nodetest.Node
	t        *testing.T
	segments pack.SegmentCache
}

func newSharingHub(t *testing.T, leaves ...string) *sharingHub {
	var links string
	for _, leaf := range leaves {
		links += nodetest.Link(leaf, "")
	}
	hub := &sharingHub{Node: nodetest.New(t, "1:100/1", links), t: t}
	backlog(hub.Node, demo.Error(704, 1), demo.Update("device1-os1", fnsl.PlayerVersion{1, 2}, 1, []byte(settest.Noise(1, 400<<10))))
	return hub
}

// takesSegments is the capabilities of a current node that accepts no sets.
type takesSegments struct{}

func (takesSegments) TakesOptional(change.Area) bool { return false }
func (takesSegments) TakesFormat2(change.Area) bool  { return false }
func (takesSegments) IsSeeding(release.Name) bool    { return false }
func (takesSegments) TakesSegments() bool            { return true }

// fill packs all for a new leaf, and tosses it there.
func (hub *sharingHub) fill(link int, size int, sends func(change.Area) bool) (leaf *nodetest.Node, applied int) {
	hub.t.Helper()
	address := hub.Links[link].Address
	leaf = nodetest.New(hub.t, address.String(), nodetest.Link("1:100/1", ""))
	p := nodetest.Must(pack.New(pack.Settings{Address: address, Sends: sends, MaxBundleSize: size, Segments: &hub.segments, Capabilities: takesSegments{}},
		hub.Config.RouteTable(), hub.Store, hub.Outbound, func() time.Time { return hub.Clock }))
	hub.Check(hub.Links[link].Reconciler.Open())
	for more := true; more; {
		more = nodetest.Must(p.PackPastWindow())
	}
	netmail := 0
	for _, item := range nodetest.Must(p.Spooled()) {
		content := nodetest.Must(os.ReadFile(item.Path))
		// Another unzipper, which also checks the sum.
		packet := nodetest.Must(io.ReadAll(nodetest.Must(nodetest.Must(zip.NewReader(bytes.NewReader(content), item.Size)).File[0].Open())))
		report := leaf.Toss(spool.File{Name: item.Name, Content: content})
		if len(packet) > size || report.Refused+report.Duplicate+report.Waiting > 0 {
			hub.t.Errorf("%s got a packet of %d bytes, with %s", address, len(packet), report.Counts)
		}
		applied, netmail = applied+report.Applied, netmail+report.Netmail
	}
	if netmail != 1 {
		hub.t.Errorf("%s got %d letters", address, netmail)
	}
	return leaf, applied
}

func TestLinksOfAHubShareTheSegmentsOfABacklog(t *testing.T) {
	t.Parallel()
	hub := newSharingHub(t, "1:100/2", "1:100/3", "1:100/4", "1:100/5", "2:100/6", "1:100/1.1")
	var made []int
	for link, size := range []int{4 << 20, 4 << 20, 500 << 10, 64 << 10, 4 << 20, 4 << 20} {
		leaf, applied := hub.fill(link, size, hub.Areas.Carries)
		if leaf.Expect("demo.lookup.bulk699.fnsl", demo.Lookup("bulk699", 1)); applied != 703 {
			t.Errorf("link %d got %d records", link, applied)
		}
		made = append(made, hub.segments.Count())
	}
	if made[0] < 5 || made[len(made)-1] != made[0] {
		t.Errorf("after each link there were %d pieces", made)
	}
}

func TestSharedSegmentsBringNoAreaThatALinkDoesNotTake(t *testing.T) {
	t.Parallel()
	hub := newSharingHub(t, "1:100/2", "1:100/3")
	hub.fill(0, 4<<20, hub.Areas.Carries)
	leaf, applied := hub.fill(1, 4<<20, func(a change.Area) bool { return a.String() != "FNS.DEMO.ERROR" })
	if leaf.Expect("demo.error.704.fnsl", nil); applied != 702 {
		t.Errorf("it got %d records", applied)
	}
}
