package node_test

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

const shopName fnsl.Name = "demo.lookup.shop.fnsl"

// station is a node that remembers its config.
type station struct {
	*nodetest.Node
	tables string
}

// network is stations 1:100/1 and up, and the pairs of them that have a link.
type network struct {
	stations []station
	pairs    [][2]int
}

// Rounds are not left to operators on a link that a mailer works.
const worked = "host = \"127.0.0.1:1\"\npassword = \"secret\"\n"

// newNetwork gives the first station a source.
func newNetwork(t *testing.T, size int, link string, pairs ...[2]int) *network {
	tables := make([]string, size)
	tables[0] = "[[source]]\npath = \"publish\"\n"
	for _, pair := range pairs {
		tables[pair[0]] += nodetest.Link(fmt.Sprint("1:100/", pair[1]+1), link)
		tables[pair[1]] += nodetest.Link(fmt.Sprint("1:100/", pair[0]+1), link)
	}
	w := &network{pairs: pairs}
	for i := range size {
		w.stations = append(w.stations, station{nodetest.New(t, fmt.Sprint("1:100/", i+1), tables[i]), tables[i]})
	}
	first := w.stations[0]
	first.WriteFile("publish/certificate.fnc", nodetest.Demo().Certificate(1))
	first.WriteFile("publish/shop.fnsl", nodetest.Demo().Lookup("shop", 1))
	for _, s := range w.stations {
		s.start()
	}
	return w
}

func (s station) start() {
	s.Check(s.ReadSources(context.Background()))
	s.Check(s.RunOnce(context.Background()))
	for _, link := range s.Links {
		link.Reconciler.Schedule(0)
	}
}

func (s station) backup() []byte {
	s.Check(s.Store.CopyTo(s.Path("backup")))
	s.Check(store.MarkAsBackup(s.Path("backup")))
	return nodetest.Must(os.ReadFile(s.Path("backup")))
}

func (s station) restore(backup []byte) {
	s.Check(s.Store.Close())
	s.Check(os.WriteFile(node.StorePath(s.Config), backup, 0o600))
	s.Restart(s.tables)
	s.start()
}

// run lets the given links work for some turns, each a step of the clock.
func (w *network) run(turns int, step time.Duration, pairs ...[2]int) {
	for range turns {
		for _, pair := range pairs {
			a, b := w.stations[pair[0]], w.stations[pair[1]]
			a.Check(a.Link(b.Config.Addresses[0]).Reconciler.OpenDueRounds())
			b.Check(b.Link(a.Config.Addresses[0]).Reconciler.OpenDueRounds())
			nodetest.Exchange(a.Node, b.Node)
		}
		for _, s := range w.stations {
			s.Check(s.Bootstrap.Review())
			s.Mirrored(shopName)
			s.Clock = s.Clock.Add(step)
		}
	}
}

func (w *network) expectBootstrapping(t *testing.T, want ...bool) {
	t.Helper()
	for i, s := range w.stations {
		if got := s.Status().Filling; got != want[i] {
			t.Fatalf("%s is bootstrapping: %v, want %v", s.Config.Addresses[0], got, want[i])
		}
	}
}

// withPast returns a network that has withdrawn the shop, and a backup of each
// store from before that.
func withPast(t *testing.T, size int, link string, pairs ...[2]int) (w *network, backups [][]byte) {
	w = newNetwork(t, size, link, pairs...)
	w.run(4, time.Second, pairs...)
	w.expectBootstrapping(t, make([]bool, size)...)
	for _, s := range w.stations {
		backups = append(backups, s.backup())
	}
	w.stations[0].Withdraw(shopName)
	w.run(2, time.Second, pairs...)
	return w, backups
}

var chain, ring = [][2]int{{0, 1}, {1, 2}}, [][2]int{{0, 1}, {1, 2}, {2, 0}}

func TestLoneNodeHasNobodyToWaitFor(t *testing.T) {
	if nodetest.New(t, "1:100/1", "").Status().Filling {
		t.Error("it is bootstrapping")
	}
}

func TestNewNodesDoNotVouchForEachOther(t *testing.T) {
	w := newNetwork(t, 3, worked, chain...)
	w.run(5, time.Hour, chain[1])
	w.expectBootstrapping(t, false, true, true)
	w.run(4, time.Second, chain...)
	w.expectBootstrapping(t, false, false, false)
}

func TestCatchingUpInTheMiddleOfARoundIsPassedOn(t *testing.T) {
	w := newNetwork(t, 3, worked, chain...)
	hub, leaf := w.stations[1], w.stations[2]
	hub.Check(hub.Links[1].Reconciler.OpenDueRounds())
	leaf.Toss(hub.MailFor(leaf.Node)...)
	hub.Check(hub.Bootstrap.Skip())
	hub.Toss(leaf.MailFor(hub.Node)...)
	w.run(1, 0, chain[1])
	w.expectBootstrapping(t, false, false, false)
}

func TestUpgradedOrRestartedNodeIsNotBootstrapping(t *testing.T) {
	w, _ := withPast(t, 2, worked, chain[0])
	b := w.stations[1]
	b.Restart(b.tables)
	b.start()
	w.expectBootstrapping(t, false, false)

	first := nodetest.New(t, "1:100/2", b.tables)
	first.Check(first.Store.Update(func(tx *store.Tx) error {
		store.Save(tx, "standing", store.Generation{}) // an older node kept none
		return nil
	}))
	if first.Restart(b.tables); first.Status().Filling {
		t.Error("an upgraded node is bootstrapping")
	}
}

func TestStalePublisherWaitsForWhatLiesBehindAStaleHub(t *testing.T) {
	w, backups := withPast(t, 3, worked, chain...)
	w.stations[0].Wipe(w.stations[0].tables)
	w.stations[0].start()
	w.stations[1].restore(backups[1])
	w.run(5, 10*time.Second, chain[0])
	w.expectBootstrapping(t, true, true, false)
	w.stations[0].Expect(shopName, nil)
	w.run(8, 10*time.Second, chain...)
	w.expectBootstrapping(t, false, false, false)
	for _, s := range w.stations {
		s.Expect(shopName, nil)
	}
}

func TestNetworkRestoredAsAWholeComesBack(t *testing.T) {
	for name, c := range map[string]struct {
		pairs [][2]int
		step  time.Duration
	}{"chain": {chain, 5 * time.Second}, "ring": {ring, 3 * time.Minute}} {
		t.Run(name, func(t *testing.T) {
			w, backups := withPast(t, 3, worked, c.pairs...)
			for i, s := range w.stations {
				s.restore(backups[i])
			}
			w.expectBootstrapping(t, true, true, true)
			w.run(8, c.step, c.pairs...)
			w.expectBootstrapping(t, false, false, false)
		})
	}
}

func TestOnlyAWholeDeliveryFillsAStaleNodeThatCannotAsk(t *testing.T) {
	for name, link := range map[string]string{"by hand": "", "one way": worked + "reconcile = false"} {
		t.Run(name, func(t *testing.T) {
			w, backups := withPast(t, 2, link, chain[0])
			a, b := w.stations[0], w.stations[1]
			b.restore(backups[1])
			a.Publish(nodetest.Demo().Lookup("news", 1))
			b.Toss(a.MailFor(b.Node)...)
			w.expectBootstrapping(t, false, true)
			b.Expect(shopName, nil)

			a.Check(a.Links[0].Packer.ResendAll())
			b.Toss(a.MailFor(b.Node)...)
			w.expectBootstrapping(t, false, false)
			b.Expect(shopName, nil)
			b.Expect("demo.lookup.news.fnsl", nodetest.Demo().Lookup("news", 1))
		})
	}
}

func TestTrustedStoreOverridesTheMirror(t *testing.T) {
	w, backups := withPast(t, 2, worked, chain[0])
	b := w.stations[1]
	b.restore(backups[1])
	b.Expect(shopName, nil)
	b.Check(b.Bootstrap.Skip())
	b.Expect(shopName, nodetest.Demo().Lookup("shop", 1))
}
