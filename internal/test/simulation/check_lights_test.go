package simulation

import (
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	rules "github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// A snapshot is what a publisher had at the end of one step.
type snapshot struct {
	at        time.Time
	head      uint64
	entries   int // in its log
	told      model
	published filter
}

// checkLights runs after each step. It holds what /healthz, nodes and --wait
// would say on every node against the model.
func (w *world) checkLights() {
	if !w.reporting {
		return
	}
	for _, h := range w.publishers {
		h.takeSnapshot()
	}
	for _, viewer := range w.hosts {
		viewer.checkLights()
	}
}

func (h *host) checkLights() {
	w := h.world
	if h.mirrorIsGone {
		h.writeMirror() // a daemon would have tried by now
	}
	report := must(h.node.Report())
	h.checkHealth(&report)
	verdicts := h.checkSilence(report.Nodes)
	if w.hasCurrentReports(verdicts) {
		h.checkNoneLacks(verdicts)
		h.checkAwaitsMirrors(verdicts)
	}
	// A receipt repairs the file that it is about, so each step asks for only one.
	w.turn++
	h.checkReceipt(w.publishers[w.turn%2], w.corpus.names[w.turn/2%len(w.corpus.names)])
}

func (h *host) snapshot() snapshot {
	entries := len(h.held) + len(h.statements) + len(h.orders)
	return snapshot{h.world.now, h.head, entries, h.told.clone(), h.publishedKinds()}
}

func (h *host) takeSnapshot() {
	if n := len(h.snapshots); n == 0 || h.snapshots[n-1].head != h.head {
		h.snapshots = append(h.snapshots, h.snapshot())
	}
}

// snapshotBefore returns the latest snapshot of this run from before a time.
func (h *host) snapshotBefore(t time.Time) (snapshot, bool) {
	for _, s := range slices.Backward(h.snapshots) {
		if s.at.Before(t) {
			return s, true
		}
	}
	return snapshot{}, false
}

func (h *host) checkHealth(report *status.Report) {
	isBroken := h.mirrorIsGone || h.node.Store.IsBootstrapping()
	isFilling := report.Mirrors[0].Lag > 0
	switch {
	case report.Unhealthy == "" && isBroken:
		fail("%s says that it is healthy, and is bootstrapping or has lost its mirror", h)
	case report.Unhealthy != "" && !isBroken && !isFilling:
		fail("%s has nothing to write, and says that it is unhealthy: %s", h, report.Unhealthy)
	}
}

// hasCurrentReports reports whether every node has been heard since it last
// started, so that the reports describe the configs of the model.
func (w *world) hasCurrentReports(verdicts map[*host]heartbeat.Node) bool {
	for h, n := range verdicts {
		if n.Report == nil || n.Report.Started.Before(h.started) {
			return false
		}
	}
	return true
}

// checkNoneLacks fails if a node is called in step, with nothing on its way,
// while it lacks what a publisher had when it made its report.
func (h *host) checkNoneLacks(verdicts map[*host]heartbeat.Node) {
	for _, publisher := range h.world.publishers {
		heard := verdicts[publisher]
		if heard.Report == nil {
			continue
		}
		then, found := publisher.snapshotBefore(heard.Report.Time)
		if !found {
			continue
		}
		for _, other := range h.world.hosts {
			if n := verdicts[other]; n.Verdict != heartbeat.InStep || n.Settling {
				continue
			}
			if lacking := other.lacksOf(publisher, then); lacking != "" {
				fail("%s says that %s is in step, which lacks %s of %s", h, other, lacking, publisher)
			}
		}
	}
}

// checkAwaitsMirrors fails if --wait would pass over a node that must have a
// kind, mirrors it, and can be asked.
func (h *host) checkAwaitsMirrors(verdicts map[*host]heartbeat.Node) {
	kinds := h.publishedKinds()
	if len(kinds) == 0 {
		return
	}
	reports := heartbeat.NewNetwork(must(h.node.Heartbeats.Evidence()))
	for _, kind := range kinds {
		awaited := h.node.Waiter.Mirrors(reports, rules.Area(network, kind))
		for _, other := range h.world.hosts {
			n, isKnown := verdicts[other]
			isDue := isKnown && other != h && !n.ByHand && other.asksFor(kind)
			if isDue && !slices.Contains(awaited, other.address()) {
				fail("--wait on %s passes over %s, which mirrors %s", h, other, kind)
			}
		}
	}
}

// asksFor reports whether the node mirrors a kind, and accepts it by every link.
func (h *host) asksFor(kind fnsl.Kind) bool {
	isLinked := false
	for _, l := range h.world.lanes {
		if l.to == h && !l.accepted.passes(kind) {
			return false
		}
		isLinked = isLinked || l.to == h
	}
	kinds := h.config.Mirrors[0].Kinds
	return isLinked && (len(kinds) == 0 || slices.Contains(kinds, kind))
}

// checkReceipt fails if the node would confirm a publisher's record that its
// users do not get. It reports whether it would confirm it.
func (h *host) checkReceipt(publisher *host, name fnsl.Name) bool {
	want := publisher.held[name].served
	if want == nil {
		return false
	}
	target := must(store.Read(publisher.node.Store, func(tx *store.Tx) receipt.Target {
		version, _ := tx.Index.Record(change.Name(name))
		return receipt.TargetOf(&version)
	}))
	confirms, _ := h.node.Serves(target)
	h.checkMirror() // the node repairs the file before it answers
	if !confirms {
		return false
	}
	held := h.held[name]
	if held.record == nil || held.withdrawn || want.era == held.record.era && want.outranks(held.record) {
		fail("%s would confirm %s, and holds %s", h, want, held.record)
	}
	if h.mirrors(name) && h.file(name) == nil {
		fail("%s would confirm %s, which is not in its mirror", h, want)
	}
	return true
}

// checkAllAreGreen is for a network that has healed: each node is healthy, and
// confirms all that has come to it from a publisher.
func (w *world) checkAllAreGreen() {
	for _, h := range w.hosts {
		if reason := must(h.node.Report()).Unhealthy; reason != "" {
			fail("all is quiet, and %s says that it is unhealthy: %s", h, reason)
		}
		publisher := w.publishers[0]
		for _, name := range w.corpus.names {
			isDue := publisher.held[name].served != nil && h.file(name) == publisher.held[name].served
			if isDue && w.reaches(publisher, h, name.Kind()) && !h.checkReceipt(publisher, name) {
				fail("all is quiet, and %s would not confirm %s", h, name)
			}
		}
	}
}

// checkSleeperReddensNobody lets one publisher leave a network that has healed,
// and the other make a change. No node that stays may be called behind.
func (w *world) checkSleeperReddensNobody() {
	awake, sleeper := w.publishers[0], w.publishers[1]
	isTheirs := func(l *lane) bool { return l.from == sleeper || l.to == sleeper }
	theirs := slices.DeleteFunc(slices.Clone(w.lanes), func(l *lane) bool { return !isTheirs(l) })
	isWithdrawable := func(name fnsl.Name) bool { return name.Kind() == fnsl.Lookup && awake.held[name].served != nil }
	names := slices.Sorted(maps.Keys(awake.held))
	i := slices.IndexFunc(names, isWithdrawable)
	if len(theirs) != 2 || i < 0 || w.hasEmptyStickSender() {
		return
	}
	// This is short enough for the sleeper's last report to stay recent.
	perHop := 2 * heartbeat.Grace / 3
	if w.oneIn("ran-once", 2) {
		w.pass(time.Second)
		operator{sleeper}.runCommand(func() {})
		w.runUntilIdle()
		w.exchangeReports(perHop)
		w.pass(pick(w, "ago", time.Second, time.Hour))
	}
	w.logf("%s falls asleep", sleeper)
	sleeper.asleep = true
	w.lanes = slices.DeleteFunc(w.lanes, isTheirs)
	w.pass(time.Second)
	operator{awake}.withdraw(names[i])
	w.runUntilIdle()
	for _, h := range w.hosts {
		h.writeMirror()
	}
	w.exchangeReports(perHop)
	for _, viewer := range w.hosts {
		if viewer == sleeper || !w.reaches(awake, viewer, fnsl.Lookup) {
			continue
		}
		for h, n := range viewer.verdicts() {
			if h != sleeper && n.Verdict == heartbeat.Behind {
				fail("%s is asleep, and %s says that %s is behind: %s", sleeper, viewer, h, n.Problem)
			}
		}
	}
}
