package mirror_test

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// withLookups has a second mirror, without certificates, and a link to wait for.
var withLookups = "[[mirror]]\npath = \"lookups\"\nkinds = [\"lookup\"]\n" + nodetest.Link("1:100/2", "")

// A loss takes a backup now, and returns what later loses the store.
type loss func(t *testing.T, n *nodetest.Node, tables string) (strike func())

func restored(_ *testing.T, n *nodetest.Node, tables string) func() {
	n.Check(n.Store.CopyTo(n.Path("backup")))
	return func() {
		n.Check(os.Rename(n.Path("backup"), node.StorePath(n.Config)))
		n.Restart(tables)
	}
}

func copiedOver(t *testing.T, n *nodetest.Node, tables string) func() {
	needAttributes(t, n)
	n.Check(n.Store.CopyTo(n.Path("backup")))
	return func() {
		n.Check(n.Store.Close())
		n.Check(os.WriteFile(node.StorePath(n.Config), nodetest.Must(os.ReadFile(n.Path("backup"))), 0o600))
		n.Node = nil
		n.Restart(tables)
	}
}

// wiped is followed by old mail, which brings what a backup would have held.
func wiped(t *testing.T, n *nodetest.Node, tables string) func() {
	needAttributes(t, n)
	var old [][]byte
	for _, entry := range nodetest.Must(os.ReadDir(n.Path("www"))) {
		old = append(old, onDisk(n, entry.Name()))
	}
	return func() {
		n.Wipe(tables)
		replay(n, old...)
	}
}

func replay(n *nodetest.Node, records ...[]byte) {
	batch := intake.Batch{From: "test"}
	for _, body := range records {
		mail := change.Change{Form: change.Record, Body: body}
		mail.Trail.From = n.Links[0].Address
		batch.Offers = append(batch.Offers, intake.Offer{Change: mail})
	}
	_, _, err := n.Intake.Apply(batch)
	n.Check(err)
}

func needAttributes(t *testing.T, n *nodetest.Node) {
	if err := unix.Setxattr(n.Dir, "user.test", []byte{1}, 0); err != nil {
		t.Skipf("no extended attributes: %v", err)
	}
}

func eachLoss(t *testing.T, test func(*testing.T, loss)) {
	for name, lose := range map[string]loss{"restored": restored, "copied over": copiedOver, "wiped": wiped} {
		t.Run(name, func(t *testing.T) { test(t, lose) })
	}
}

// work does all that a daemon and "verify --repair --prune" would to the mirrors.
func work(t *testing.T, n *nodetest.Node) {
	n.Check(n.RunOnce(t.Context()))
	for _, m := range n.Mirrors {
		n.Check(m.Scrub())
		verifyInSteps(m, mirror.CheckOptions{Repair: true, Prune: true}, 2)
	}
}

func expectIn(t *testing.T, n *nodetest.Node, path string, want []byte) {
	t.Helper()
	if got, _ := os.ReadFile(n.Path(path)); !bytes.Equal(got, want) {
		t.Errorf("%s holds %d bytes, not the %d wanted", path, len(got), len(want))
	}
}

func TestLostStoreUndoesNothing(t *testing.T) {
	eachLoss(t, func(t *testing.T, lose loss) {
		n := filled(t, withLookups)
		n.Withdraw(news)
		n.Check(n.RunOnce(t.Context()))
		strike := lose(t, n, withLookups)
		n.Withdraw(blog)
		n.Publish(demo.Lookup("shop", 3), demo.Lookup("news", 2), demo.Lookup("cafe", 1))
		n.Check(n.RunOnce(t.Context()))
		strike()
		work(t, n)
		for _, dir := range []string{"www/", "lookups/"} {
			expectIn(t, n, dir+string(blog), nil)
			expectIn(t, n, dir+string(news), demo.Lookup("news", 2))
			expectIn(t, n, dir+string(shop), demo.Lookup("shop", 3))
			expectIn(t, n, dir+"demo.lookup.cafe.fnsl", demo.Lookup("cafe", 1))
		}
		if n.Status().InStep || nodetest.Must(n.Mirrors[0].Serves(change.Name(blog))) {
			t.Error("the node vouches for what it cannot know")
		}
	})
}

func TestLostStoreUndoesNoChangeOfKey(t *testing.T) {
	eachLoss(t, func(t *testing.T, lose loss) {
		n := filled(t, withLookups)
		strike := lose(t, n, withLookups)
		n.Publish(rekeyed.Certificate(2), rekeyed.Lookup("shop", 1))
		n.Check(n.RunOnce(t.Context()))
		strike()
		work(t, n)
		expectIn(t, n, "www/"+certificate, rekeyed.Certificate(2))
		expectIn(t, n, "www/"+string(shop), rekeyed.Lookup("shop", 1))
		expectIn(t, n, "lookups/"+string(shop), rekeyed.Lookup("shop", 1))
	})
}

func TestMirrorThatWithdrawalsEmptiedIsNotTakenForNew(t *testing.T) {
	eachLoss(t, func(t *testing.T, lose loss) {
		n := filled(t, withLookups)
		strike := lose(t, n, withLookups)
		n.Withdraw(shop)
		n.Withdraw(news)
		n.Withdraw(blog)
		n.Check(n.RunOnce(t.Context()))
		strike()
		work(t, n)
		expectIn(t, n, "lookups/"+string(shop), nil)
	})
}

func TestStaleStoreFillsANewMirrorAndPublishes(t *testing.T) {
	n := filled(t, withLookups)
	restored(t, n, withLookups+"[[mirror]]\npath = \"new\"")()
	n.Publish(demo.Lookup("cafe", 1))
	work(t, n)
	expectIn(t, n, "new/"+string(shop), demo.Lookup("shop", 2))
	expectIn(t, n, "www/demo.lookup.cafe.fnsl", demo.Lookup("cafe", 1))
}

func TestTrustedStoreRepairsAndStaysTrusted(t *testing.T) {
	eachLoss(t, func(t *testing.T, lose loss) {
		n := filled(t, withLookups)
		strike := lose(t, n, withLookups)
		n.Withdraw(blog)
		n.Check(n.RunOnce(t.Context()))
		strike()
		work(t, n)
		n.Check(n.Bootstrap.Skip())
		n.Restart(withLookups)
		n.Expect(blog, demo.Lookup("blog", 2))
		if n.Store.IsBootstrapping() {
			t.Error("the same loss was found twice")
		}
	})
}

func TestRecordWaitsWithACertificateThatAStaleStoreMayNotWrite(t *testing.T) {
	const cafe = "demo.lookup.cafe.fnsl"
	n := filled(t, withLookups)
	strike := restored(t, n, withLookups)
	n.Check(os.Remove(n.Path("www/" + string(fnsl.CertificateName("demo")))))
	strike()
	n.Publish(demo.Lookup("cafe", 1), demo.Lookup("shop", 3))
	work(t, n)
	expectIn(t, n, "www/"+cafe, nil)
	expectIn(t, n, "www/"+string(shop), demo.Lookup("shop", 2))
	expectIn(t, n, "lookups/"+cafe, demo.Lookup("cafe", 1))

	n.Check(n.Bootstrap.Skip())
	n.Check(n.RunOnce(t.Context()))
	expectIn(t, n, "www/"+cafe, demo.Lookup("cafe", 1))
}
