package node_test

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/spool"
)

func unpackedSize(t *testing.T, files []spool.File) (total int64) {
	t.Helper()
	count := func(_ string, size int64, _ io.Reader) error {
		total += size
		return nil
	}
	for _, file := range files {
		err := bundle.Walk(t.Context(), bytes.NewReader(file.Content), int64(len(file.Content)), bundle.Options{}, count)
		if err != nil {
			t.Fatal(err)
		}
	}
	return total
}

func TestPurgeTakesADroppedReleaseOutOfTheOutbound(t *testing.T) {
	const set = "[[set]]\nname = \"shop\"\nkeys = [\"publisher.pub.pem\"]\n"
	const secretSize = 500_000
	a, b := nodetest.Pair(t, `areas = ["SET.SHOP"]`+"\n"+set, set+`mirror = "www/shop"`)
	shop := a.Sets.Find(releasetest.Name)
	releaseAndPack := func(files settest.Files) {
		a.Clock = a.Clock.Add(time.Second)
		a.Check(releasetest.Release(a.Node, files, nodetest.PublisherKey(), a.Clock))
		a.Check(a.Links[0].Packer.FillWindow(t.Context()))
	}
	// The page travels with the mistake, so the correction's own mail lacks it.
	correction := settest.Files{"page": strings.Repeat("Spring prices\n", 1000)}
	releaseAndPack(correction.With("secret", settest.Noise(1, secretSize)))
	mistake := shop.Status().Releases[0].Serial
	releaseAndPack(correction)

	a.Check(shop.Drop(mistake))
	a.Check(a.Links.Purge(shop))

	mail := a.MailFor(b)
	if size := unpackedSize(t, mail); size > secretSize/20 {
		t.Errorf("%d bytes still wait for the link", size)
	}
	b.Toss(mail...)
	b.Check(b.Sets.Find(releasetest.Name).Advance(t.Context()))
	b.Check(correction.Compare(b.Path("www/shop")))
}
