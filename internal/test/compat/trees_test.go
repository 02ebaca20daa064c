package compat

import (
	"flag"
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

var keepTreesAs = flag.String("keep-trees", "", "also write this version's archive of a tree in format 2 to that new file")

// The archives depend on these.
var (
	format2Files = settest.Files{"caf\xe9": "Latin-1", "dir/run*": "#!/bin/sh\n", "link@": "dir/run"}
	format2Modes = map[string]fs.FileMode{".": 0o751, "caf\xe9": 0o600, "dir": 0o750, "dir/run": 0o711}
	format2Time  = time.Unix(1_000_000_000, 0)
)

// draftFormat2 returns a draft of the files above, with their modes and times.
func draftFormat2(t *testing.T, n *nodetest.Node) *releasetest.Draft {
	dir := t.TempDir()
	n.Check(format2Files.Write(dir))
	n.Check(settest.SetLinkTime(dir+"/link", format2Time))
	for path, mode := range format2Modes {
		n.Check(os.Chmod(dir+"/"+path, mode))
		n.Check(os.Chtimes(dir+"/"+path, format2Time, format2Time))
	}
	d := must(releasetest.New(n.Node, n.Clock))
	n.Check(d.FillFrom(dir, scan.Options{Archive: true}))
	return d
}

// reconcile runs a round, in which each node says what it reads.
func reconcile(a, b *nodetest.Node) {
	link := a.Link(b.Config.Addresses[0])
	link.Reconciler.Schedule(0)
	a.Check(link.Reconciler.OpenDueRounds())
	nodetest.Exchange(a, b)
}

// makeTreeArchive has a publisher's state, and in stick/ the mail for its release.
func makeTreeArchive(t *testing.T) []byte {
	primary, b := setNode(t, primaryAddress, hubAddress, nil), setNode(t, hubAddress, primaryAddress, nil)
	reconcile(primary, b)
	must(draftFormat2(t, primary).Issue(setKey))
	keepMail(primary, b, "stick")
	primary.Check(os.RemoveAll(primary.Path("shop")))
	primary.Check(os.RemoveAll(primary.Path(".shop.trees")))
	return zipUp(primary)
}

func checkShowsFormat2(t *testing.T, n *nodetest.Node) {
	t.Helper()
	n.Check(n.Releases.Settle(t.Context()))
	n.Check(format2Files.Compare(n.Path("shop")))
	for path, mode := range format2Modes {
		info := must(os.Stat(n.Path("shop") + "/" + path))
		if info.Mode().Perm() != mode || !info.ModTime().Equal(format2Time) {
			t.Errorf("%q has the mode %v and the time %v", path, info.Mode(), info.ModTime())
		}
	}
}

func checkTreeArchive(t *testing.T, old archive) {
	primary, b := setNode(t, primaryAddress, hubAddress, &old), setNode(t, hubAddress, primaryAddress, nil)
	b.Toss(old.filesIn("stick")...)
	checkShowsFormat2(t, b)
	checkShowsFormat2(t, primary)
	if draftFormat2(t, primary).HasChanges() {
		t.Error("the same files now make another tree, so an upgrade would release them again")
	}
}

func TestTreesInFormat2OfEveryVersionOpen(t *testing.T) {
	checkEvery(t, "testdata/trees", *keepTreesAs, makeTreeArchive(t), checkTreeArchive)
}

func TestFormat2WaitsUntilTheLinkSaysThatItReadsIt(t *testing.T) {
	primary, b := setNode(t, primaryAddress, hubAddress, nil), setNode(t, hubAddress, primaryAddress, nil)
	primary.Check(releasetest.Release(primary.Node, edition(1), setKey, primary.Clock))
	b.Toss(primary.MailFor(b)...)

	must(draftFormat2(t, primary).Issue(setKey))
	b.Toss(primary.MailFor(b)...)
	b.Check(b.Releases.Settle(t.Context()))
	b.Check(edition(1).Compare(b.Path("shop")))
	if known := b.Sets.Find(releasetest.Name).Status().Releases; len(known) != 1 {
		t.Errorf("the link has heard of %d releases", len(known))
	}
	if said := primary.Status().Links[0].Disagreement; !strings.Contains(said, "upgrade fnsrelay") {
		t.Errorf("the status of the link says %q", said)
	}

	reconcile(b, primary)
	checkShowsFormat2(t, b)
}
