package simulation

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

// healAndCheck is the last event of a history.
func (w *world) healAndCheck() {
	for _, h := range w.hosts {
		h.wake()
	}
	if w.reporting && !w.oneIn("no-lull", 2) {
		w.checkDifferencesShow()
	}
	w.heal()
	if w.reporting {
		w.checkAllAreInStep()
		w.checkAllAreGreen()
		w.checkSleeperReddensNobody()
		w.checkSilenceShows()
	}
}

// heal ends every outage and lets time pass. With no command but those that
// status asks for, the nodes must come to agree, and then fall quiet.
func (w *world) heal() {
	w.logf("healing")
	for _, h := range w.hosts {
		if h.away != nil {
			h.remountMirror()
		}
		if h.source != nil && h.source.outage != none {
			h.source.failOrRecover()
		}
	}
	for _, p := range w.inFlight {
		w.deliver(p)
	}
	w.finishKeyChanges()
	for _, h := range w.hosts {
		h.writeMirror()
		if h.source != nil {
			h.source.settle()
		}
	}
	for w.converge(); w.trustOneStore(); {
		w.converge()
	}
	w.checkQuiet()
	for _, h := range w.hosts {
		h.writeMirror()
		for range 3 { // the rest of one round, and a whole one
			w.pass(time.Minute)
			h.scrub()
		}
		h.checkMirrorIsComplete()
	}
}

func (w *world) converge() {
	// Repairs that were lost several times over are tried again within a day.
	const longestPause = 48 * time.Hour
	pause := 2 * config.DefaultReconcileEvery
	for w.runUntilIdle(); w.disagreement() != ""; pause *= 2 {
		if pause > longestPause {
			fail("no convergence: %s", w.disagreement())
		}
		w.pass(pause)
		w.resignOrphanedOrders()
		w.runUntilIdle()
	}
}

// runUntilIdle carries mail without loss, with the clock all but stopped.
func (w *world) runUntilIdle() (files, echomail int) {
	const maxPasses = 50
	for range maxPasses {
		before := files
		w.pass(10 * time.Millisecond)
		w.maintain()
		for _, l := range w.lanes {
			l.pack()
			for _, p := range w.collect(l) {
				w.deliver(p)
				files++
				echomail += p.echomail
			}
		}
		if files == before {
			return files, echomail
		}
	}
	fail("the mail goes round for ever")
	return 0, 0
}

// disagreement says what has yet to happen by itself.
func (w *world) disagreement() string {
	for _, l := range w.lanes {
		if missing := l.missing(l.from.told); missing != "" {
			return fmt.Sprintf("%s: %s has not crossed", l, missing)
		}
	}
	for _, h := range w.hosts {
		if h.node.Store.IsBootstrapping() && h.canCatchUp() {
			return fmt.Sprintf("%s is still bootstrapping", h)
		}
		isStale := h.storeGeneration().Stale
		if !isStale && len(must(store.Read(h.node.Store, timetable.Orphans))) > 0 {
			return fmt.Sprintf("%s has timed records under a removed key", h)
		}
	}
	return w.overdueOrder()
}

// missing names one of these that the sender serves or states, and that the
// receiver would take and lacks.
func (l *lane) missing(among model) string {
	from, to := l.from.told, l.to.told
	for about, r := range among.records {
		offered := r == from.visible(about.name) || about.name == certificateName && r == from.best(about.name)
		if offered && l.carries(about.name.Kind()) && from.isCurrent(r) && to.isCurrent(r) && r.outranks(to.records[about]) {
			return r.String()
		}
	}
	for about, s := range among.statements {
		sameKeys := from.current(about.name) == to.current(about.name) && to.keys.publishers.lists(s.signer)
		if s == from.statements[about] && l.carries(about.name.Kind()) && sameKeys && s.outranks(to.statements[about]) {
			return fmt.Sprint("the statement ", s)
		}
	}
	return ""
}

// checkQuiet lets every timer fire, which must bring digests and nothing else.
func (w *world) checkQuiet() {
	// Each side may open a round, which has at most six steps.
	const stepsPerRound = 6
	w.logf("all agree")
	for range 2 { // since a conflict that is found for the first time gets a second look
		w.pass(2 * config.DefaultReconcileEvery)
		if files, echomail := w.runUntilIdle(); echomail > 0 || files == 0 || files > stepsPerRound*len(w.lanes) {
			fail("nodes that agree sent %d files with %d changes when their timers fired", files, echomail)
		}
	}
	w.pass(config.DefaultReconcileEvery / 2)
	if files, _ := w.runUntilIdle(); files > 0 {
		fail("nodes that agree sent %d files before their timers fired", files)
	}
}
