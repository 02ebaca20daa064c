package setsim

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A world is the network of one history.
type world struct {
	events *history.History // makes every choice inside an event
	t      *testing.T
	dir    string
	now    time.Time
	log    []string

	hosts      []*host
	publishers [2]*host
	keys       keyring
	lanes      []lane
	inFlight   []mail

	made   map[release.ID]*made
	latest *made
	noises byte // how many unique contents have been made
}

// made is a release that a publisher has made: nothing else may ever be shown.
type made struct {
	*release.Signed
	files settest.Files // nil for a withdrawal
	times map[string]time.Time
}

type host struct {
	*world
	config *config.Config
	node   *node.Node
	disk   *disk
	shown  release.ID // at the last look

	keepsSpares bool // it treats its linked mirror as a large one
}

// A lane is one direction of a link.
type lane struct{ from, to *host }

func (l lane) String() string { return l.from.String() + ">" + l.to.String() }

type mail struct {
	lane
	spool.File
}

func pick[T any](w *world, key string, options ...T) T {
	return history.Pick(w.events, key, options...)
}

func (w *world) anyHost() *host { return pick(w, "host", w.hosts...) }

func (w *world) logf(format string, args ...any) {
	w.log = append(w.log, w.now.Format(time.TimeOnly)+" "+fmt.Sprintf(format, args...))
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func newWorld(t *testing.T, events *history.History) *world {
	w := &world{
		events: events,
		t:      t,
		dir:    testenv.MemoryDir(t),
		now:    time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC),
		keys:   newKeyring(),
		made:   map[release.ID]*made{},
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(strings.Join(w.log, "\n"))
		}
	})
	return w
}

// addHost adds a leaf to the tree of nodes.
func (w *world) addHost() {
	zone := pick[uint16](w, "zone", 1, 2)
	h := w.newHost(pkt.Address{Zone: zone, Net: 100, Node: uint16(1 + len(w.hosts))})
	if len(w.hosts) > 0 {
		w.connect(pick(w, "uplink", w.hosts...), h)
	}
	w.hosts = append(w.hosts, h)
}

// addLink closes a loop, unless the chosen nodes are neighbours already.
func (w *world) addLink() {
	a := w.anyHost()
	b := w.anyHost()
	if a != b && a.config.Link(b.address()) == nil {
		w.connect(a, b)
	}
}

func (w *world) startAll() {
	w.publishers = [2]*host{w.hosts[0], pick(w, "second-publisher", w.hosts[1:]...)}
	for _, h := range w.hosts {
		h.start()
		w.t.Cleanup(func() { _ = h.node.Store.Close() })
	}
}

func (w *world) newHost(address pkt.Address) *host {
	dir := filepath.Join(w.dir, fmt.Sprint(address.Node))
	cfg := &config.Config{
		Addresses: []pkt.Address{address},
		StateDir:  filepath.Join(dir, "state"),
		Sets: []config.Set{{Rule: sets.Rule{
			Pattern: string(releasetest.Name), Keys: w.keys.public(), Mirror: filepath.Join(dir, "www"), MaxSize: sets.DefaultMaxSize}}},
	}
	cfg.Spool = config.Spool{
		Inbound:  cfg.InState("inbound"),
		Outbound: cfg.InState("outbound"),
		Foreign:  cfg.InState("foreign"),
	}
	cfg.Sets[0].InPlace = w.events.OneIn("in-place", 2)
	cfg.Sets[0].Keep = pick(w, "keep", 1, 2, sets.DefaultKeep)
	h := &host{world: w, config: cfg}
	h.keepsSpares = w.events.OneIn("spares", 2)
	h.attachDisk()
	return h
}

func (w *world) connect(a, b *host) {
	all, err := route.ParseAreas([]string{"*"})
	w.check(err)
	for _, l := range []lane{{a, b}, {b, a}} {
		peer := l.to.address()
		l.from.config.Links = append(l.from.config.Links, config.Link{
			Address:        peer,
			Peers:          []pkt.Address{peer},
			ReconcileEvery: config.DefaultReconcileEvery,
			SendAreas:      all,
			AcceptAreas:    all,
			SendSets:       pick(w, "send-sets", nil, []string{"SET.*"}),
			Packing:        pack.Bare,
			MaxBundleSize:  pick(w, "bundle-size", config.MinBundleSize, config.DefaultBundleSize),
		})
		w.lanes = append(w.lanes, l)
	}
}

func (h *host) address() pkt.Address { return h.config.Addresses[0] }
func (h *host) String() string       { return h.address().String() }
func (h *host) set() *sets.Set       { return h.node.Sets.Find(releasetest.Name) }
func (h *host) mirror() string       { return h.config.Sets[0].Mirror }

func (h *host) start() {
	st, err := node.OpenStore(h.config)
	h.check(err)
	h.node, err = node.New(h.config, st, slog.New(slog.DiscardHandler), func() time.Time { return h.now })
	h.check(err)
	for _, link := range h.node.Links {
		link.Reconciler.Schedule(0)
		// The daemon also wants a session, and a size that few releases here reach.
		link.Offers = sets.OfferRule{MinBytes: 4000, Applies: h.hasRing}
	}
}

func (w *world) hasRing() bool { return len(w.lanes)/2 >= len(w.hosts) }

// restart loses whatever the node has not saved and, with wipe, all its state.
func (h *host) restart(wipe bool) {
	h.logf("%s restarts; wiped: %t", h, wipe)
	h.check(h.node.Store.Close())
	if wipe {
		h.check(os.RemoveAll(h.config.StateDir))
	}
	h.start()
}

// send steps the sender's side as its daemon would, and empties its outbound.
func (l lane) send() (sent []mail) {
	h := l.from
	link := h.node.Link(l.to.address())
	h.check(link.Reconciler.OpenRoundsForOffers())
	progress, err := link.Packer.Pack()
	h.check(err)
	if !progress {
		h.check(link.Reconciler.OpenDueRounds())
		_, err = link.Packer.Pack()
		h.check(err)
	}
	items, err := link.Packer.Spooled()
	h.check(err)
	for _, item := range items {
		content, err := os.ReadFile(item.Path)
		h.check(err)
		sent = append(sent, mail{l, spool.File{Name: item.Name, Content: content}})
	}
	h.check(h.node.Outbound.Done(link.Address, items...))
	return sent
}

func (m mail) deliver() toss.Report {
	h := m.to
	report, err := h.node.Tosser.Toss(context.Background(), toss.File{
		Name:    m.Name,
		Content: toss.Content(m.Content),
		Link:    m.from.address(),
	})
	h.logf("%s → %s: %d bytes, %d object batches, %d netmail messages, %s", m.from, h, len(m.Content), report.ObjectBatches, report.Netmail, report.Counts)
	if h.failed(err) {
		h.inFlight = append(h.inFlight, m) // The file stays in the inbound.
	}
	// Mail under a removed key may still be in flight.
	if report.Refused > 0 && h.keys.changes == 0 {
		h.t.Fatalf("%s refused %+v", h, report.Items)
	}
	return report
}
