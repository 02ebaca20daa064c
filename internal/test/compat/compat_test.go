package compat

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

var keepAs = flag.String("keep", "", "also write this version's archive to that new file")

const (
	primaryAddress = "1:100/1"
	hubAddress     = "1:100/2"
	mirrorAddress  = "1:100/3"
	lateNetwork    = "[[network]]\nname = \"late\"\n"
)

var (
	stickAddresses = []string{"1:100/4", "1:100/5", "1:100/6"}
	hubTables      = lateNetwork + nodetest.Link(primaryAddress, "") + nodetest.Link(mirrorAddress, "") +
		nodetest.Link(stickAddresses[0], `packing = "deflate"`) +
		nodetest.Link(stickAddresses[1], `packing = "zstd"`) +
		nodetest.Link(stickAddresses[2], `packing = "none"`)
)

func TestStoresOfEveryVersionOpen(t *testing.T) {
	if _, err := os.Stat(fmt.Sprintf("testdata/format-%d.zip", store.Format)); err != nil && *keepAs == "" {
		t.Errorf("the current format needs an archive: %v", err)
	}
	checkEvery(t, "testdata", *keepAs, makeArchive(t), checkArchive)
}

func checkArchive(t *testing.T, old archive) {
	restore := func(address, tables string, withState bool) *nodetest.Node {
		n := nodetest.New(t, address, tables)
		if old.giveKeys(n); withState {
			old.giveState(n)
		}
		n.Restart(tables)
		return n
	}
	expect := func(n *nodetest.Node, dir string) {
		t.Helper()
		for _, file := range old.filesIn(dir) {
			n.Expect(fnsl.Name(file.Name), file.Content)
		}
		replay := n.Offer(nil, change.Record, old.read("withdrawn.fnsl"))[0]
		if replay.Outcome == intake.Applied || replay.Outcome == intake.Refused || n.Mirrored(fnsl.Name(replay.Version.Name)) != nil {
			t.Errorf("the withdrawn record is %s: %s", replay.Outcome, replay.Reason)
		}
	}

	hub := restore(hubAddress, hubTables, true)
	expect(hub, "served")
	if s := hub.Status(); s.Waiting != 1 || s.Unfinished != 1 || s.SetAside != 1 || s.Links[1].SpooledFiles != 1 || s.Links[1].Netmail != 1 {
		t.Errorf("want one each waiting, unfinished, set aside, spooled and queued: %+v", s)
	}

	// The cursor is past these records, so they come from the old bundle. The
	// old digest follows it, and agrees only if the sums have kept their meaning.
	mirror := restore(mirrorAddress, lateNetwork+nodetest.Link(hubAddress, ""), false)
	if report := mirror.Toss(hub.MailFor(mirror)...); report.Duplicate != 0 || report.Refused != 0 || report.Netmail != 1 {
		t.Errorf("tossing the old outbound: %+v", report)
	}
	expect(mirror, "served")
	if link := mirror.Status().Links[0]; link.LastAgreement.IsZero() {
		t.Errorf("the old digest does not agree: %+v", link)
	}

	must(hub.Inbounds.Toss(t.Context()))
	expect(hub, "arriving")

	for _, address := range stickAddresses {
		n := restore(address, nodetest.Link(hubAddress, ""), false)
		n.Toss(old.filesIn(stickDir(address))...)
		expect(n, "served")
	}
}

func stickDir(address string) string { return "stick/" + filepath.Base(address) }
