package compat

import (
	"crypto/x509"
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

var keepSetsAs = flag.String("keep-sets", "", "also write this version's archive of a set to that new file")

var setPublic, setKey = settest.Key(1)

// edition has a file and a directory that are both cut. The archives depend on it.
func edition(number int) settest.Files {
	files := settest.Files{"number": fmt.Sprint(number), "empty": "", "void/": "", "été/run*": "#!/bin/sh\n"}
	var long strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&long, "%0150d\n", i)
	}
	for i := range 150 {
		files[fmt.Sprint("many/", i)] = ""
	}
	return files.With("long", long.String())
}

// setNode returns a node with the set, and the state in an archive unless that is nil.
func setNode(t *testing.T, address, link string, old *archive) *nodetest.Node {
	n := nodetest.New(t, address, "")
	n.WriteFile("shop.pub.pem", keyfile.EncodePublic(must(x509.MarshalPKIXPublicKey(setPublic))))
	if old != nil {
		old.giveState(n)
	}
	n.Restart("[[set]]\nname = \"shop\"\nkeys = [\"shop.pub.pem\"]\nmirror = \"shop\"\n" + nodetest.Link(link, `areas = ["SET.SHOP"]`))
	return n
}

// makeSetArchive has a publisher's state after three releases, and in stick/ the
// mail for the first two. The third is not yet packed.
func makeSetArchive(t *testing.T) []byte {
	primary, b := setNode(t, primaryAddress, hubAddress, nil), setNode(t, hubAddress, primaryAddress, nil)
	for number := 1; number <= 3; number++ {
		if primary.Check(releasetest.Release(primary.Node, edition(number), setKey, primary.Clock)); number == 3 {
			break
		}
		keepMail(primary, b, "stick")
	}
	return zipUp(primary)
}

func checkSetArchive(t *testing.T, old archive) {
	shows := func(n *nodetest.Node, number int) {
		t.Helper()
		n.Check(n.Releases.Settle(t.Context()))
		n.Check(edition(number).Compare(n.Path("shop")))
	}
	primary, b := setNode(t, primaryAddress, hubAddress, &old), setNode(t, hubAddress, primaryAddress, nil)
	b.Toss(old.filesIn("stick")...)
	shows(b, 2)
	if report := b.Toss(primary.MailFor(b)...); report.ObjectBatches != 2 {
		t.Errorf("want the third release's page and chunk alone, got %d parcels", report.ObjectBatches)
	}
	shows(b, 3)
	shows(primary, 3)

	same := must(releasetest.New(primary.Node, primary.Clock))
	if primary.Check(same.Fill(edition(3), t.TempDir())); same.HasChanges() {
		t.Error("the same files now make another tree, so an upgrade would send them all again")
	}
	earlier := must(releasetest.New(primary.Node, primary.Clock))
	must(earlier.GoBack())
	must(earlier.Issue(setKey))
	shows(primary, 2)
}

func TestSetsOfEveryVersionOpen(t *testing.T) {
	checkEvery(t, "testdata/sets", *keepSetsAs, makeSetArchive(t), checkSetArchive)
}
