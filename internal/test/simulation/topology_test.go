package simulation

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	rules "github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// A filter is the kinds that a config lets over a link.
type filter []fnsl.Kind

func (f filter) passes(kind fnsl.Kind) bool {
	return slices.Contains(f, kind) || kind == fnsl.Certificate && len(f) > 0
}

func (f filter) isFull() bool { return len(f) == len(fnsl.Kinds()) }

func (f filter) areas() route.Areas {
	if f.isFull() {
		return must(route.ParseAreas([]string{"*"}))
	}
	var tags []string
	for _, kind := range f {
		tags = append(tags, rules.Area(network, kind).String())
	}
	return must(route.ParseAreas(tags))
}

// A lane is one direction of a link.
type lane struct {
	from, to       *host
	sent, accepted filter
	back           *lane
	packing        pack.Packing
	maxBundleSize  int
	byHand         bool

	down     bool
	spooled  bool        // the outbound may hold something
	history  []*mailFile // all that ever left
	onceSent filter      // by earlier configs, whose files may still be in the outbound
	owed     model       // what the sender had of all that the receiver then lost
}

func (l *lane) carries(kind fnsl.Kind) bool { return l.sent.passes(kind) && l.accepted.passes(kind) }

func (l *lane) String() string { return l.from.String() + " → " + l.to.String() }

// addAnyHost adds a leaf to the tree of nodes, unless the chosen address is
// taken. Addresses come from so few numbers that most recur in another zone.
func (w *world) addAnyHost() {
	address := pkt.Address{
		Zone: pick[uint16](w, "zone", 1, 2, 3),
		Net:  100,
		Node: pick[uint16](w, "node", 1, 2, 3),
	}
	var uplink *host
	if len(w.hosts) > 0 {
		uplink = pick(w, "uplink", w.hosts...)
		if w.oneIn("as-point", 4) {
			address = uplink.address().Boss()
			address.Point = pick[uint16](w, "point", 1, 2)
		}
	}
	if slices.ContainsFunc(w.hosts, func(h *host) bool { return h.address() == address }) {
		return
	}
	h := w.addHost(address)
	if uplink != nil {
		w.connect(uplink, h)
	}
}

// addAnyLink closes a loop, unless the chosen nodes are neighbours already.
func (w *world) addAnyLink() {
	a := w.anyHost()
	b := w.anyHost()
	if a != b && laneBetween(w.lanes, a, b) == nil {
		w.connect(a, b)
	}
}

func (w *world) addPublishers() {
	w.publishers = [2]*host{w.hosts[0], pick(w, "second", w.hosts[1:]...)}
	for _, h := range w.publishers {
		if !w.oneIn("no-source", 3) {
			h.addSource()
		}
	}
}

func (w *world) addHost(address pkt.Address) *host {
	dir := filepath.Join(w.dir, strconv.Itoa(len(w.hosts)))
	cfg := &config.Config{Addresses: []pkt.Address{address}, StateDir: filepath.Join(dir, "state"),
		Identity: w.corpus.identities[len(w.hosts)], ReportEvery: reportEvery,
		BinkpListen: "127.0.0.1:0", // makes links with a password count as live; no mailer runs
		Networks:    []config.Network{{Name: network}},
		Mirrors:     []config.Mirror{{Path: filepath.Join(dir, "mirror")}}}
	cfg.Spool = config.Spool{
		Inbound:  cfg.InState("inbound"),
		Outbound: cfg.InState("outbound"),
		Foreign:  cfg.InState("foreign"),
	}
	h := &host{world: w, dir: dir, config: cfg, directory: newDirectory(), news: news{}}
	h.told = newModel(&h.keys)
	w.hosts = append(w.hosts, h)
	return h
}

func (w *world) connect(a, b *host) {
	there, back := w.addLane(a, b), w.addLane(b, a)
	there.back = back
	back.back = there
	if w.oneIn("one-way", 5) {
		back.sent = nil
		back.accepted = nil
	}
	if w.oneIn("by-hand", 8) {
		there.byHand = true
		back.byHand = true
	}
}

var packings = map[string]pack.Packing{"deflate": pack.Deflate, "zstd": pack.Zstd, "bare": pack.Bare}

func (w *world) addLane(from, to *host) *lane {
	l := &lane{
		from:          from,
		to:            to,
		sent:          w.randomFilter(),
		packing:       packings[pick(w, "packing", "deflate", "zstd", "bare", "bare")],
		maxBundleSize: pick(w, "bundle-size", config.MinBundleSize, config.MinBundleSize, config.DefaultBundleSize),
	}
	l.accepted = l.sent
	if w.oneIn("ends-differ", 4) {
		l.accepted = w.randomFilter() // the two operators disagree
	}
	w.lanes = append(w.lanes, l)
	return l
}

func laneBetween(lanes []*lane, from, to *host) *lane {
	if i := slices.IndexFunc(lanes, func(l *lane) bool { return l.from == from && l.to == to }); i >= 0 {
		return lanes[i]
	}
	return nil
}

func (w *world) randomFilter() filter {
	if w.oneIn("filtered", 4) {
		return w.someKinds()
	}
	return fnsl.Kinds()
}

func (w *world) someKinds() []fnsl.Kind {
	return slices.DeleteFunc(fnsl.Kinds(), func(kind fnsl.Kind) bool {
		return w.oneIn(fmt.Sprint("without-", kind), 2)
	})
}

// settings returns the link in the sender's config.
func (l *lane) settings() config.Link {
	peer := l.to.address()
	link := config.Link{
		Address:        peer,
		Peers:          []pkt.Address{peer},
		ReconcileEvery: config.DefaultReconcileEvery,
		SendAreas:      l.sent.areas(),
		AcceptAreas:    l.back.accepted.areas(),
		Packing:        l.packing,
		MaxBundleSize:  l.maxBundleSize,
	}
	if !l.byHand {
		link.Password = "secret"
	}
	return link
}
