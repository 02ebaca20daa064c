package pack_test

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/spool"
)

// session is a pack.Session that never changes.
type session struct {
	connected bool
	rate      int64
}

func (s session) IsConnected() bool { return s.connected }
func (s session) SendRate() int64   { return s.rate }

// openLine is a packer whose mailer is in session and takes nothing.
func openLine(t *testing.T) (a, b *nodetest.Node, p *pack.Packer) {
	a, b = nodetest.Pair(t, "", "")
	p = nodetest.Must(pack.New(pack.Settings{Address: b.Config.Addresses[0], Sends: a.Areas.Carries, MaxBundleSize: 64 << 10, Packing: pack.Bare,
		Session: session{connected: true, rate: 1 << 20}}, a.Config.RouteTable(), a.Store, a.Outbound, func() time.Time { return a.Clock }))
	return a, b, p
}

// backlog publishes more than the window holds.
func backlog(n *nodetest.Node, records ...[]byte) {
	demo := nodetest.Demo()
	records = append(records, demo.Certificate(1))
	for i := range 700 {
		records = append(records, demo.Lookup(fmt.Sprint("bulk", i), 1))
	}
	n.Publish(records...)
}

func take(n *nodetest.Node, p *pack.Packer, count int) (files []spool.File) {
	n.Check(p.FillWindow(context.Background()))
	items := nodetest.Must(p.Spooled())
	items = items[:min(count, len(items))]
	for _, item := range items {
		files = append(files, spool.File{Name: item.Name, Content: nodetest.Must(os.ReadFile(item.Path))})
	}
	n.Check(n.Outbound.Done(n.Links[0].Address, items...))
	return files
}

func TestLoneChangeAndWithdrawalOvertakeABacklogOnce(t *testing.T) {
	t.Parallel()
	demo := nodetest.Demo()
	a, b, p := openLine(t)
	backlog(a)
	total := b.Toss(take(a, p, 1)...)
	a.Publish(demo.Lookup("zzz", 1))
	a.Withdraw("demo.lookup.bulk0.fnsl")
	next := take(a, p, 1)
	if total.Merge(b.Toss(next...)); !wire.IsUrgent(next[0].Name) {
		t.Errorf("%s is not named as urgent", next[0].Name)
	}
	b.Expect("demo.lookup.zzz.fnsl", demo.Lookup("zzz", 1))
	b.Expect("demo.lookup.bulk0.fnsl", nil)
	for files := next; len(files) > 0; {
		files = take(a, p, 8)
		total.Merge(b.Toss(files...))
	}
	if total.Applied != 703 || total.Duplicate != 0 {
		t.Errorf("in all: %s", total.Counts)
	}
}

func TestPriorityStatusBringsItsUpdate(t *testing.T) {
	t.Parallel()
	demo := nodetest.Demo()
	a, b, p := openLine(t)
	update := demo.Update("linux", fnsl.PlayerVersion{2}, 1, []byte("player"))
	backlog(a, update)
	take(a, p, 0)
	a.Publish(demo.Status("linux", fnsl.PlayerVersion{2}, 1))
	b.Toss(take(a, p, 1)...)
	b.Expect("demo.update.linux.fnsl", update)
	b.Expect("demo.status.linux.fnsl", demo.Status("linux", fnsl.PlayerVersion{2}, 1))
}

func TestMirrorWritesALoneChangeAheadOfItsBacklog(t *testing.T) {
	t.Parallel()
	n := nodetest.New(t, "1:100/1", "")
	backlog(n)
	n.Publish(nodetest.Demo().Lookup("zzz", 1))
	nodetest.Must(n.Mirrors[0].Write())
	if entries := nodetest.Must(os.ReadDir(n.Path("www"))); len(entries) != 2 || entries[1].Name() != "demo.lookup.zzz.fnsl" {
		t.Errorf("the first batch wrote %d files", len(entries))
	}
	n.Expect("demo.lookup.bulk699.fnsl", nodetest.Demo().Lookup("bulk699", 1))
}

func TestShortRestGoesInTheSameBundle(t *testing.T) {
	t.Parallel()
	a, b := nodetest.Pair(t, "", "")
	backlog(a) // which makes some 900 kB of messages
	for rate, want := range map[int64]int{3 << 20: 1, 2 << 20: 2} {
		p := nodetest.Must(pack.New(pack.Settings{Address: b.Config.Addresses[0], Sends: a.Areas.Carries, MaxBundleSize: 4 << 20, Packing: pack.Bare,
			Session: session{rate: rate}}, a.Config.RouteTable(), a.Store, a.Outbound, func() time.Time { return a.Clock }))
		if files := take(a, p, 8); len(files) != want {
			t.Errorf("a quarter of a second is %d bytes, and there are %d files", rate/4, len(files))
		}
	}
}
