package simulation

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
)

// The records that are timed here are never published by hand, and each is timed
// only once, under whichever key. So one counts as published only when some node's clock has made it so,
// and checkStore finds fault with a node that has it any sooner.

// An order is a timed record or a cancellation that an operator has signed.
type order struct {
	name   fnsl.Name
	serial uint64
	at     time.Time
	record *record // nil in a cancellation
	signer generation
	digest [sha256.Size]byte
}

func (o order) outranks(other order) bool {
	bySerial := cmp.Compare(o.serial, other.serial)
	return cmp.Or(bySerial, o.at.Compare(other.at), bytes.Compare(o.digest[:], other.digest[:])) > 0
}

// schedule has an operator send a record ahead.
func (w *world) schedule() {
	o := w.anyOperator()
	candidates := slices.DeleteFunc(slices.Clone(w.corpus.timed), func(r *record) bool {
		return w.scheduled[r.digest] || r.serial != w.serial || r.era != max(1, o.told.era())
	})
	if len(candidates) == 0 {
		w.events.Skip()
		return
	}
	r := history.PickBy(w.events, "name", candidates, func(r *record) string { return string(r.name) })
	at := w.now.Add(pick(w, "in", 5*time.Second, 20*time.Second, time.Minute, time.Hour)).Truncate(time.Second)
	w.scheduled[r.digest] = true
	offer := intake.Offer{Change: change.Change{Form: change.Record, Body: r.body}}
	results := must(o.node.Timetable.Stage([]intake.Offer{offer}, at, &intake.Publishing{Keys: o.signingKeys()}))
	w.logf("%s times %s for %s: %s", o, r, at.Format(time.TimeOnly), results[0].Outcome)
	o.admitOrders()
}

// cancel has an operator cancel a record that waits on that node.
func (w *world) cancel() {
	o := w.anyOperator()
	names := slices.Sorted(maps.Keys(o.waitingOrders()))
	if len(names) == 0 {
		w.events.Skip()
		return
	}
	name := pick(w, "name", names...)
	results := must(o.node.Timetable.Cancel([]fnsl.Name{name}, o.signingKeys()))
	w.logf("%s cancels %s: %s %s", o, name, results[0].Outcome, results[0].Reason)
	o.admitOrders()
	if o.orders[name].record != nil {
		fail("%s still has %s waiting after its cancellation", o, name)
	}
}

// resignOrders signs the node's timed records again with the new publisher key.
func (h *host) resignOrders() {
	must(h.node.Timetable.Resign([]crypto.Signer{h.world.corpus.publishers[successor]}))
	h.admitOrders()
}

// resignOrphanedOrders does what status asks for, on each node that has caught up.
func (w *world) resignOrphanedOrders() {
	for _, h := range w.hosts {
		if len(must(store.Read(h.node.Store, timetable.Orphans))) > 0 {
			h.resignOrders()
		}
	}
}

// admitOrders lets the model know what the node has just signed.
func (h *host) admitOrders() {
	check(h.node.Store.View(func(tx *store.Tx) error {
		for entry := range tx.Log.After(h.head) {
			if entry.Form == change.Timed {
				timed := must(publisher.ParseTimed(entry.Change.Body))
				h.world.ordered[string(entry.Change.Body)] = order{
					name:   timed.Name,
					serial: timed.Serial,
					at:     timed.At,
					record: h.world.corpus.byBody[string(timed.Record)],
					signer: h.world.corpus.signer(timed.Signer),
					digest: sha256.Sum256(entry.Change.Body),
				}
			}
		}
		return nil
	}))
	h.checkStore()
}

func (w *world) genuineOrder(h *host, verb string, body []byte) order {
	o, ok := w.ordered[string(body)]
	if !ok {
		fail("%s %s a timed record that no operator asked for:\n%.500s", h, verb, body)
	}
	return o
}

// checkOrders compares the timed records in the store with those at the last look.
func (h *host) checkOrders(before map[fnsl.Name]order) {
	for name, now := range h.orders {
		// A node drops a timed record that it has published once the signer is no longer listed.
		was := before[name]
		if was.outranks(now) && h.keys.publishers.lists(was.signer) {
			fail("%s replaced the timed record %v by the older %v", h, was, now)
		}
	}
}

// waitingOrders returns the timed records that the node has yet to publish.
func (h *host) waitingOrders() map[fnsl.Name]order {
	waiting := maps.Clone(h.orders)
	maps.DeleteFunc(waiting, func(name fnsl.Name, _ order) bool { return !h.node.Timetable.Waits(name) })
	return waiting
}

// publishDue is a step of the node's timetable.
func (h *host) publishDue() {
	w := h.world
	waiting := h.waitingOrders()
	if len(waiting) == 0 {
		return
	}
	w.updateLosses()
	check(h.node.Timetable.PublishDue())
	for _, name := range slices.Sorted(maps.Keys(waiting)) {
		if h.node.Timetable.Waits(name) {
			continue
		}
		o := waiting[name]
		w.logf("%s publishes %s by its clock", h, o.record)
		if w.now.Before(o.at) {
			fail("%s published %s ahead of its time", h, o.record)
		}
		if h.loss != nil && h.loss.restored {
			fail("%s has not caught up, and published %s, which may have been cancelled", h, o.record)
		}
		w.published[o.record] = true
	}
	h.checkStore()
}

// overdueOrder names a timed record that has yet to cross a link or to be published, or is "".
func (w *world) overdueOrder() string {
	for _, l := range w.lanes {
		for name, o := range l.from.orders {
			isTaken := l.carries(name.Kind()) && l.to.keys.publishers.lists(o.signer)
			if isTaken && o.outranks(l.to.orders[name]) {
				return fmt.Sprintf("%s: the timed record %s has not crossed", l, name)
			}
		}
	}
	for _, h := range w.hosts {
		if h.node.Store.IsBootstrapping() {
			continue
		}
		for name := range h.waitingOrders() {
			return fmt.Sprintf("%s has yet to publish %s", h, name)
		}
	}
	return ""
}
