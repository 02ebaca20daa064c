package catalog_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
)

var demo, ctx = nodetest.Demo(), context.Background()

func list(n *nodetest.Node, flag string) (names []string) {
	n.Check(n.Browse(func(c *catalog.Catalog) error {
		return c.List([]string{flag}, catalog.Filter{}, func(item catalog.Item) { names = append(names, item.Name) })
	}))
	return names
}

func TestEveryCountInStatusHasItsNames(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "[[source]]\npath = \"publish\"\n"+nodetest.Link("1:100/2", ""))
	n.WriteFile("publish/certificate.fnc", demo.Certificate(1))
	n.WriteFile("publish/broken.fnsl", []byte("<html/>"))
	const many = 25 // more than status names
	for i := range 3 * many {
		n.WriteFile(fmt.Sprintf("publish/%d.fnsl", i), demo.Lookup(fmt.Sprint("site", i), 1))
	}
	n.Check(n.Sources[0].Scan(ctx))
	n.Mirrored("")
	for i := range many {
		n.Check(os.Remove(n.Path(fmt.Sprintf("publish/%d.fnsl", i))))
		n.Withdraw(fnsl.Name(fmt.Sprintf("demo.lookup.site%d.fnsl", many+i)))
		n.Publish(demo.Lookup(fmt.Sprint("site", 2*many+i), 2))
	}
	n.Check(n.Sources[0].Scan(ctx))
	n.Publish(nodetest.Rekeyed().Certificate(2))
	lastDay := nodetest.Must(fnsl.Parse(demo.Certificate(1))).Expires

	seen := map[string]bool{}
	for _, n.Clock = range []time.Time{lastDay, lastDay.AddDate(0, 0, 1)} {
		r := n.Status()
		source, lookups := r.Sources[0], r.Areas[1]
		for flag, count := range map[string]int{
			"served": 1 + lookups.Records, "withdrawn": lookups.Withdrawn, "former-key": lookups.FormerKey,
			"expiring": r.ExpiringSoon, "expired": r.Expired,
			"refused": source.Refused, "outdated": source.Outdated, "deleted": source.Deleted, "leftover": source.Withdrawn,
			"unwritten": r.Mirrors[0].Lag, "unsent": r.Links[0].Backlog,
		} {
			if names := list(n, flag); len(names) != count {
				t.Errorf("--%s lists %d, and status counts %d", flag, len(names), count)
			}
			seen[flag] = seen[flag] || count > 0
		}
	}
	for flag, some := range seen {
		if !some {
			t.Errorf("nothing tried --%s", flag)
		}
	}
}

func TestWhatIsNotHeldYetIsNamed(t *testing.T) {
	a, b := nodetest.Pair(t, "max_bundle_size = \"128KiB\"\npacking = \"none\"", "")
	b.Offer(nil, change.Record, demo.Lookup("shop", 1))
	if got := list(b, "waiting"); !slices.Equal(got, []string{"demo.lookup.shop.fnsl"}) {
		t.Errorf("waiting: %q", got)
	}
	binary := make([]byte, 400_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(binary)
	a.Publish(demo.Certificate(1), demo.Update("device1-os4", fnsl.PlayerVersion{1, 0, 0, 0}, 1, binary))
	b.Toss(a.MailFor(b)[0])
	if got := list(b, "inbound"); !slices.Equal(got, []string{"demo.update.device1-os4.fnsl"}) {
		t.Errorf("unfinished: %q", got)
	}
}

func TestLogSaysWhereEachChangeCameFrom(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "[[source]]\npath = \"publish\"\npublisher_key = \"publisher.pem\"\n")
	n.WriteFile("publish/certificate.fnc", demo.Certificate(1))
	n.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	n.WriteFile("publish/shop.fnsl", demo.Lookup("shop", 2))
	n.Check(n.Sources[0].Scan(ctx))
	n.Check(os.Remove(n.Path("publish/shop.fnsl")))
	n.Check(n.Sources[0].Scan(ctx))
	n.Clock = n.Clock.Add(time.Minute)
	n.Check(n.Sources[0].Maintain(ctx))

	log := func(period catalog.Period) (lines []string) {
		n.Check(n.Browse(func(c *catalog.Catalog) error {
			c.Log(catalog.Filter{Patterns: []string{"shop"}}, period, func(c catalog.Change) {
				lines = append(lines, fmt.Sprint(c.Action, " ", c.Replaces != "", " ", c.From))
			})
			return nil
		}))
		return lines
	}
	want := []string{"withdrawn false " + n.Path("publish"), "published true " + n.Path("publish"), "published false by hand"}
	if got := log(catalog.Period{}); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := log(catalog.Period{Until: n.Clock.Add(-time.Second), Limit: 1}); !slices.Equal(got, want[1:2]) {
		t.Errorf("in a period, got %q", got)
	}
}
