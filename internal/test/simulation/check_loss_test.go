package simulation

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A node that has been wiped or restored must not take its store for the truth
// until it has evidence: a neighbour has given back what both of them had. Until
// then it denies no address, and undoes nothing in its mirror.

type loss struct {
	restored bool
	left     map[subject]statement // in the backup
	// recovered is set once the node may have the evidence, or can have none.
	recovered bool
	meant     map[*record]bool // published on purpose since
}

func (h *host) fallBackTo(b *backup, restored bool) {
	for _, l := range h.world.lanes {
		if l.to == h {
			l.owed = l.from.told.shared(h.told)
		}
	}
	h.told = b.told
	h.contents = b.contents
	h.loss = &loss{restored: restored, left: b.statements, meant: map[*record]bool{}}
	if len(h.files) == 0 || !restored && !h.world.hasAttributes {
		h.shown = newModel(nil) // the directory cannot tell what it has seen
	}
}

func (h *host) meant(r *record) {
	if h.loss != nil {
		h.loss.meant[r] = true
	}
}

// suppliers returns the lanes that the node should go by: those that its config
// leaves wide open or, with none such, all that it takes anything from.
func (h *host) suppliers() (lanes []*lane) {
	for _, l := range h.world.lanes {
		if l.to == h && len(l.accepted) > 0 {
			lanes = append(lanes, l)
		}
	}
	isNarrowed := func(l *lane) bool { return !l.accepted.isFull() || len(l.back.sent) > 0 && !l.back.sent.isFull() }
	if open := slices.DeleteFunc(slices.Clone(lanes), isNarrowed); len(open) > 0 {
		return open
	}
	return lanes
}

func (w *world) updateLosses() {
	for _, h := range w.hosts {
		if h.loss != nil && !h.loss.recovered {
			suppliers := h.suppliers()
			h.loss.recovered = len(suppliers) == 0 || slices.ContainsFunc(suppliers, func(l *lane) bool { return l.missing(l.owed) == "" })
		}
	}
}

func (h *host) storeGeneration() store.Generation {
	return must(store.Read(h.node.Store, (*store.Tx).Generation))
}

func (h *host) reviewBootstrap() {
	if h.loss == nil && !h.node.Store.IsBootstrapping() {
		return
	}
	// With nothing left to tell it otherwise, a publisher is a new network's first node.
	takenForNew := h.loss != nil && !h.loss.restored && slices.Contains(h.world.publishers[:], h) && !h.storeGeneration().Stale
	h.world.updateLosses()
	wasBootstrapping := h.node.Store.IsBootstrapping()
	check(h.node.Bootstrap.Review())
	if h.node.Store.IsBootstrapping() {
		return
	}
	if wasBootstrapping {
		h.world.logf("%s has caught up", h)
	}
	if h.loss != nil && !h.loss.recovered && !takenForNew {
		l := h.suppliers()[0]
		fail("%s denies addresses with no evidence: %s has yet to give back %s", h, l.from, l.missing(l.owed))
	}
	h.loss = nil
}

// canCatchUp reports whether a neighbour is fit to end the node's bootstrapping.
func (h *host) canCatchUp() bool {
	return slices.ContainsFunc(h.suppliers(), func(l *lane) bool {
		return len(l.sent) > 0 && !l.from.node.Store.IsBootstrapping() && l.from.told.era() == h.told.era()
	})
}

// trustOneStore has an operator declare a store up to date, on one node that no
// neighbour can bring up to date.
func (w *world) trustOneStore() (found bool) {
	for _, h := range w.hosts {
		if h.node.Store.IsBootstrapping() {
			w.logf("%s is told to trust its store", h)
			check(h.node.Bootstrap.Skip())
			h.loss = nil
			return true
		}
	}
	return false
}

// checkNothingUndone judges the files that have come and gone since before.
func (h *host) checkNothingUndone(before map[fnsl.Name]string) {
	for about := range h.shown.statements {
		if s, told := h.told.statements[about]; told && !s.withdraws {
			h.shown.learnStatement(s)
		}
	}
	for name, content := range h.files {
		if r := h.file(name); content != before[name] {
			if h.loss != nil && h.shown.hides(r) && !h.loss.meant[r] {
				fail("%s has not caught up, and wrote %s back, which had been withdrawn", h, r)
			}
			h.show(r)
		}
	}
	for name, content := range before {
		if r := h.recordIn(content, name); r != nil && h.files[name] == "" {
			about := subject{name, r.era}
			told := h.told.statements[about]
			// A withdrawal that comes by mail is obeyed, since it may be news.
			if h.loss != nil && told == h.loss.left[about] && h.told.hides(r) && h.shown.statements[about].outranks(told) && !h.shown.hides(r) {
				fail("%s has not caught up, and removed %s, which had been restored", h, r)
			}
			h.show(r)
		}
	}
	if len(h.files) == 0 {
		h.shown = newModel(nil)
	}
}

func (h *host) show(r *record) {
	about := subject{r.name, r.era}
	if s, told := h.told.statements[about]; told && h.loss == nil {
		h.shown.statements[about] = s
	} else if h.files[r.name] != "" && h.shown.hides(r) {
		delete(h.shown.statements, about)
	}
}
