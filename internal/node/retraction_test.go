package node_test

import (
	"crypto/x509"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestARollbackOvertakesTheMistakeInTheOutbound(t *testing.T) {
	public, key := settest.Key(1)
	const link = `areas = ["*", "SET.SHOP"]` + "\n" + `password = "a-long-session-password"`
	a, b := nodetest.Pair(t, "", "")
	for n, other := range map[*nodetest.Node]string{a: "1:100/2", b: "1:100/1"} {
		n.WriteFile("shop.pub.pem", keyfile.EncodePublic(nodetest.Must(x509.MarshalPKIXPublicKey(public))))
		n.Restart("[[set]]\nname = \"shop\"\nkeys = [\"shop.pub.pem\"]\nmirror = \"shop\"\n" +
			nodetest.Link(other, link+"\nhost = \"127.0.0.1:1\""))
	}
	good := settest.Files{"index": "good"}
	a.Check(releasetest.Release(a.Node, good, key, a.Clock))
	b.Toss(a.MailFor(b)...)
	b.Check(b.Releases.Settle(t.Context()))

	a.Check(releasetest.Release(a.Node, settest.Files{"index": "mistake"}, key, a.Clock))
	a.Check(a.RunOnce(t.Context()))
	draft := nodetest.Must(releasetest.New(a.Node, a.Clock))
	nodetest.Must(draft.GoBack())
	rollback := nodetest.Must(draft.Issue(key))
	a.Check(a.RunOnce(t.Context()))

	files := a.MailFor(b)
	urgent := slices.IndexFunc(files, func(f spool.File) bool { return wire.IsUrgent(f.Name) })
	if urgent < 0 {
		t.Fatal("no file is urgent")
	}
	b.Toss(files[urgent])
	for _, file := range files {
		b.Toss(file)
		b.Check(b.Releases.Settle(t.Context()))
		b.Check(good.Compare(b.Path("shop")))
	}
	if !b.Sets.Find(releasetest.Name).Serves(rollback.ID) {
		t.Error("the rollback is not served")
	}
}
