package simulation

import (
	"crypto"
	"crypto/ed25519"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A stage is how far one config has got in the replacement of a key.
type stage int

const (
	oldKeyOnly stage = iota
	bothKeys
	newKeyOnly
)

func (s stage) lists(key generation) bool {
	return key == lasting || key == retiring && s < newKeyOnly || key == successor && s > oldKeyOnly
}

type keyring struct{ roots, publishers stage }

// configure brings the config up to date with the world.
func (h *host) configure() {
	cfg, c := h.config, h.world.corpus
	cfg.RootKeys = nil
	cfg.Networks[0].PublisherKeys = nil
	cfg.Links = nil
	for _, key := range []generation{lasting, retiring, successor} {
		if key != lasting && h.keys.roots.lists(key) {
			cfg.RootKeys = append(cfg.RootKeys, c.roots[key])
		}
		if h.keys.publishers.lists(key) {
			cfg.Networks[0].PublisherKeys = append(cfg.Networks[0].PublisherKeys, c.publishers[key].Public().(ed25519.PublicKey))
		}
	}
	for _, l := range h.world.lanes {
		if l.from == h {
			cfg.Links = append(cfg.Links, l.settings())
		}
	}
	if h.source != nil {
		cfg.Sources[0].PublisherKey = h.source.signingKeys()[0].(ed25519.PrivateKey)
	}
}

func (h *host) reload() {
	h.world.updateLosses()
	check(h.node.Flush())
	h.run(h.node.Store)
}

// changeAreas changes what one end of a lane lets through, or both.
func (w *world) changeAreas() {
	l := w.anyLane()
	areas := w.randomFilter()
	end := pick(w, "end", "receiver", "sender", "both")
	l.owed = model{}
	if end != "receiver" {
		l.sent, l.onceSent = areas, slices.Concat(l.onceSent, l.sent)
	}
	if end != "sender" {
		l.accepted = areas
	}
	w.logf("%s now sends %v, accepts %v", l, l.sent, l.accepted)
	l.from.reload()
	l.to.reload()
}

// changeLink links two nodes, or takes their link out of both configs.
func (w *world) changeLink() {
	a, b := w.anyHost(), w.anyHost()
	isTheirs := func(l *lane) bool { return l.from == a && l.to == b || l.from == b && l.to == a }
	linked, former := laneBetween(w.lanes, a, b), laneBetween(w.unlinked, a, b)
	switch {
	case a == b, linked != nil && len(w.lanes) == 2:
		return
	case linked != nil:
		w.logf("%s is unlinked", linked)
		w.lanes = slices.DeleteFunc(w.lanes, isTheirs)
		w.unlinked = append(w.unlinked, linked, linked.back)
		w.inFlight = slices.DeleteFunc(w.inFlight, func(p *mailFile) bool { return isTheirs(p.lane) })
	case former != nil:
		w.logf("%s is linked again", former)
		w.lanes = append(w.lanes, former, former.back)
		w.unlinked = slices.DeleteFunc(w.unlinked, isTheirs)
	default:
		w.connect(a, b)
		w.logLanes(w.lanes[len(w.lanes)-2:])
	}
	a.reload()
	b.reload()
}

func (w *world) logLanes(lanes []*lane) {
	for _, l := range lanes {
		w.logf("%s sends %v, accepts %v; by hand: %t", l, l.sent, l.accepted, l.byHand)
	}
}

func (w *world) changeMirrorFilter() {
	h := w.anyHost()
	h.config.Mirrors[0].Kinds = nil
	if !w.oneIn("all-kinds", 3) {
		h.config.Mirrors[0].Kinds = w.someKinds()
	}
	w.logf("%s mirrors %v", h, h.config.Mirrors[0].Kinds)
	h.reload()
}

// changeRootKeys takes a node one stage on. Its operator need not wait until all
// is signed again.
func (w *world) changeRootKeys() {
	if h := w.anyHost(); w.newRootFrom <= lastSerial && (h.keys.roots == oldKeyOnly || w.serial >= w.newRootFrom) {
		h.useKeys(keyring{min(h.keys.roots+1, newKeyOnly), h.keys.publishers})
	}
}

func (w *world) changePublisherKeys() {
	h := w.anyHost()
	if h.keys.publishers == bothKeys && w.oneIn("resign", 2) {
		h.resign()
	} else {
		h.useKeys(keyring{h.keys.roots, min(h.keys.publishers+1, newKeyOnly)})
	}
}

func (h *host) useKeys(keys keyring) {
	if keys == h.keys {
		return
	}
	h.world.logf("%s has the keys %+v", h, keys)
	h.world.updateLosses()
	h.keys = keys
	h.reload()
	check(h.node.Store.View(func(tx *store.Tx) error {
		for name, found := range h.held {
			if v, _ := tx.Index.Record(change.Name(name)); !tx.Keys.IsFormer(&v) && !h.told.isCurrent(found.record) {
				fail("%s still passes on %s, for which no listed root key vouches", h, found.record)
			}
		}
		return nil
	}))
}

// resign signs the node's statements again with the new publisher key.
func (h *host) resign() {
	h.world.logf("%s signs its statements again", h)
	must(h.node.Intake.Resign([]crypto.Signer{h.world.corpus.publishers[successor]}))
	h.admitStatements(h.restates)
	h.resignOrders()
	h.checkStore()
	for _, s := range h.statements {
		if s.signer != successor {
			fail("%s has not signed %v again", h, s)
		}
	}
}

// restates reports whether s only says again what the node held before.
func (h *host) restates(s statement) bool {
	before := h.statements[s.subject]
	return s.serial == before.serial && s.withdraws == before.withdraws && s.counter == before.counter+1
}

// finishKeyChanges takes every node as far as any has got.
func (w *world) finishKeyChanges() {
	var furthest keyring
	for _, h := range w.hosts {
		furthest = keyring{max(furthest.roots, h.keys.roots), max(furthest.publishers, h.keys.publishers)}
	}
	for _, h := range w.hosts {
		h.useKeys(furthest)
		if must(store.Read(h.node.Store, intake.CountOrphans)) > 0 {
			h.resign()
		}
	}
}
