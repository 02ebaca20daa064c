package simulation

import (
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	rules "github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// The times that the manual states.
const (
	reportEvery       = 30 * time.Second
	longestSilence    = 3 * reportEvery
	longestDifference = longestSilence + 5*time.Second
)

// namedInReport is how many of its newest changes a publisher names.
const namedInReport = 32

// news says, of each node, when the latest mail left it that can have reached
// this one by any path.
type news map[*host]time.Time

func (n news) add(other news) {
	for h, left := range other {
		if left.After(n[h]) {
			n[h] = left
		}
	}
}

// verdicts returns what the node says of all, and checks it against their silence.
func (h *host) verdicts() map[*host]heartbeat.Node {
	return h.checkSilence(must(h.node.Heartbeats.Nodes()))
}

func (h *host) checkSilence(nodes []heartbeat.Node) map[*host]heartbeat.Node {
	w, verdicts := h.world, map[*host]heartbeat.Node{}
	for _, n := range nodes {
		i := slices.IndexFunc(w.hosts, func(other *host) bool { return other.address() == n.Address })
		if i < 0 {
			continue // a damaged packet may name anyone
		}
		other := w.hosts[i]
		verdicts[other] = n
		if n.Verdict == heartbeat.InStep && other != h && w.now.Sub(h.news[other]) >= longestSilence {
			fail("%s says that %s is in step, which has been silent for %s", h, other, w.now.Sub(h.news[other]))
		}
	}
	return verdicts
}

// spreadReports gives reports the time to cross the network, and loses every
// file that has a change in it. It reports whether all stores stood still.
func (w *world) spreadReports() (stoodStill bool) {
	heads := func() (sum uint64) {
		for _, h := range w.hosts {
			sum += h.head
		}
		return sum
	}
	before := heads()
	w.pass(longestDifference)
	w.exchangeReports(reportEvery / 4)
	return heads() == before
}

// exchangeReports passes reports over as many hops as a path can have.
func (w *world) exchangeReports(perHop time.Duration) {
	for range len(w.hosts) + 1 {
		w.pass(perHop)
		w.report()
		for _, l := range w.lanes {
			l.encloseReports()
			if l.down {
				continue
			}
			l.pack()
			for _, p := range w.collect(l) {
				if p.echomail == 0 {
					w.deliver(p)
				}
			}
		}
	}
}

func (l *lane) encloseReports() {
	if l.byHand && l.from.world.reporting && !l.from.asleep {
		check(l.from.node.PiggybackReports(l.from.node.Link(l.to.address())))
	}
}

// checkDifferencesShow lets the differences of the moment last for longer than
// any node may overlook them.
func (w *world) checkDifferencesShow() {
	w.logf("a lull")
	for _, h := range w.hosts {
		h.writeMirror()
	}
	if !w.spreadReports() {
		return
	}
	for _, viewer := range w.hosts {
		verdicts := viewer.verdicts()
		hearsAll := true
		for _, n := range verdicts {
			hearsAll = hearsAll && n.Verdict != heartbeat.Unknown
		}
		for _, h := range w.hosts {
			if verdicts[h].Verdict != heartbeat.InStep {
				continue
			}
			if h.mirrorIsGone || h.node.Store.IsBootstrapping() {
				fail("%s says that %s is in step, which is bootstrapping or has lost its mirror", viewer, h)
			}
			for _, publisher := range w.publishers {
				if _, heard := verdicts[publisher]; heard && hearsAll && h.lacksFrom(publisher) != "" {
					fail("%s says that %s is in step, which has long lacked %s of %s", viewer, h, h.lacksFrom(publisher), publisher)
				}
			}
		}
	}
}

// checkSilenceShows lets nothing arrive for just the stated time.
func (w *world) checkSilenceShows() {
	w.pass(longestSilence)
	w.anyHost().verdicts()
}

// lacksFrom names something that a publisher has, and that this node must have.
func (h *host) lacksFrom(publisher *host) string {
	return h.lacksOf(publisher, publisher.snapshot())
}

// lacksOf is like lacksFrom, among what the publisher had at a snapshot. A node
// must have what the configs send on to it, and what it asks for whatever the
// links in between carry.
func (h *host) lacksOf(publisher *host, then snapshot) string {
	w := h.world
	var kinds filter
	for _, kind := range then.published {
		// A node that has another feed is held only to the changes that a report names.
		hasOtherFeed := slices.ContainsFunc(w.publishers[:], func(other *host) bool {
			return !w.reaches(other, publisher, kind) && slices.Contains(other.publishedKinds(), kind)
		})
		if (w.reaches(publisher, h, kind) || h.asksFor(kind)) && (!hasOtherFeed || then.entries <= namedInReport) {
			kinds = append(kinds, kind)
		}
	}
	among := then.told.only(kinds)
	return (&lane{from: publisher, to: h, sent: kinds, accepted: kinds}).missing(among)
}

func (h *host) publishedKinds() filter {
	areas := must(store.Read(h.node.Store, intake.Published))
	return slices.DeleteFunc(fnsl.Kinds(), func(kind fnsl.Kind) bool {
		return !slices.Contains(areas, rules.Area(network, kind))
	})
}

func (w *world) reaches(from, to *host, kind fnsl.Kind) bool {
	reached := []*host{from}
	for i := 0; i < len(reached); i++ {
		for _, l := range w.lanes {
			if l.from == reached[i] && l.sent.passes(kind) && !slices.Contains(reached, l.to) {
				reached = append(reached, l.to)
			}
		}
	}
	return slices.Contains(reached, to)
}

// hasEmptyStickSender is true if reports stop at a node that has nothing to pack.
func (w *world) hasEmptyStickSender() bool {
	return slices.ContainsFunc(w.lanes, func(l *lane) bool { return l.byHand && l.from.head == 0 })
}

// checkAllAreInStep is for a network that has healed.
func (w *world) checkAllAreInStep() {
	w.tidyUp()
	w.spreadReports()
	for _, viewer := range w.hosts {
		verdicts := viewer.verdicts()
		for _, h := range w.hosts {
			n := verdicts[h]
			isHeard := w.reaches(h, viewer, fnsl.Lookup) && !w.hasEmptyStickSender()
			if isHeard && n.Verdict != heartbeat.InStep && !h.isCutOffFromWhatItLacks(n) {
				fail("all is quiet, and %s says of %s: %q, %s", viewer, h, n.Verdict, n.Problem)
			}
		}
	}
}

// isCutOffFromWhatItLacks reports whether a node is rightly called behind a
// publisher that no chain of links connects to it any more.
func (h *host) isCutOffFromWhatItLacks(n heartbeat.Node) bool {
	differs := n.Problem.Code == problem.AreaDiffers || n.Problem.Code == problem.VersionDiffers
	return differs && slices.ContainsFunc(h.world.hosts, func(publisher *host) bool {
		return publisher.address() == n.Problem.Node && !h.world.reaches(publisher, h, fnsl.Lookup)
	})
}

// tidyUp removes what status rightly complains of for as long as it lasts: areas
// that two ends disagree on, outdated sources, forgeries, records under former
// keys, and a status record without its update.
func (w *world) tidyUp() {
	w.logf("tidying up")
	for _, l := range w.lanes {
		l.sent = fnsl.Kinds()
		l.accepted = fnsl.Kinds()
		l.down = false
	}
	for _, h := range w.hosts {
		h.source = nil
		h.config.Sources = nil
		h.reload()
	}
	w.pass(2 * time.Second)
	w.converge()
	for _, h := range w.hosts {
		for _, name := range slices.Sorted(maps.Keys(h.held)) {
			if found := h.held[name]; !found.withdrawn && (name == statusName || !h.told.isCurrent(found.record)) {
				operator{h}.withdraw(name)
			}
		}
	}
	w.converge()
	w.checkQuiet()
	for _, h := range w.hosts {
		check(h.node.Store.Update(func(tx *store.Tx) error {
			intake.PurgeQuarantined(tx, nil)
			intake.PurgeWaiting(tx)
			return nil
		}))
		h.writeMirror()
	}
}
