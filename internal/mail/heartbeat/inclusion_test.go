package heartbeat_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
)

// many is more changes than a report names.
const many = 40

func lookups(count, serial int) (records [][]byte) {
	for i := range count {
		records = append(records, demo.Lookup(fmt.Sprint("site", i), serial))
	}
	return records
}

// chainWithManyRecords lets later changes replace records, so that a loss does not show in the counts.
func chainWithManyRecords(t *testing.T, count int) *network {
	w := chain(t, count, "", "")
	w.nodes[0].Publish(lookups(many, 1)...)
	w.run(2 * time.Second)
	return w
}

// loseMail drops what one node has for another.
func (w *network) loseMail(from, to int) { w.nodes[from].MailFor(w.nodes[to]) }

func TestChangeLostAheadOfLaterOnesShowsAfterThePublisherHasGone(t *testing.T) {
	t.Parallel()
	for _, later := range []int{1, many} {
		w := chainWithManyRecords(t, 2)
		primary := w.nodes[0]
		primary.Publish(demo.Lookup("shop", 2))
		w.loseMail(0, 1)
		primary.Publish(lookups(later, 2)...)
		w.run(2 * time.Second)
		w.down[primary] = true
		w.run(heartbeat.Missed*every + time.Second)
		w.expect(1, 0, heartbeat.Unknown, "no report since")
		w.expect(1, 1, heartbeat.Behind, "FNS.DEMO.LOOKUP")
	}
}

func TestPublishersThatLoseEachOthersChangesAreBothBehind(t *testing.T) {
	t.Parallel()
	for _, later := range []int{1, many} {
		w := chainWithManyRecords(t, 2)
		w.nodes[0].Publish(lookups(later, 3)...)
		w.nodes[1].Publish(demo.Lookup("shop", 2))
		w.nodes[1].Publish(lookups(later, 2)...)
		w.loseMail(0, 1)
		w.loseMail(1, 0)
		w.run(heartbeat.Grace + 2*time.Second)
		for viewer := range w.nodes {
			w.expect(viewer, 0, heartbeat.Behind, "FNS.DEMO.LOOKUP")
			w.expect(viewer, 1, heartbeat.Behind, "FNS.DEMO.LOOKUP")
		}
	}
}

func TestPublisherThatOnlyMissesChangesMakesNoOtherBehind(t *testing.T) {
	t.Parallel()
	w := chainWithManyRecords(t, 3)
	second := w.nodes[2]
	second.Publish(demo.Lookup("shop", 2))
	w.run(2 * time.Second)

	// The first publisher never has just what the second has after this.
	w.nodes[0].Publish(lookups(many, 2)...)
	w.nodes[1].Toss(w.nodes[0].MailFor(w.nodes[1])...)
	second.Toss(w.nodes[1].MailFor(second)...)
	second.Publish(demo.Lookup("shop", 3))
	w.nodes[0].Publish(demo.Lookup("site0", 3))
	w.nodes[1].Toss(w.nodes[0].MailFor(w.nodes[1])...)
	w.loseMail(1, 2)
	w.run(heartbeat.Grace + 3*time.Second)
	for viewer := range w.nodes {
		w.expect(viewer, 0, heartbeat.InStep, "")
		w.expect(viewer, 1, heartbeat.InStep, "")
		w.expect(viewer, 2, heartbeat.Behind, "FNS.DEMO.LOOKUP")
	}
}

func TestNodesAheadOfAPublishersLastReportAreInStep(t *testing.T) {
	t.Parallel()
	w := chainWithManyRecords(t, 3)
	primary, hub, leaf := w.nodes[0], w.nodes[1], w.nodes[2]
	w.down[leaf] = true
	primary.Publish(lookups(many, 2)...)
	w.run(2 * time.Second)

	// The leaf never has just what the last report says, and goes by the hub's evidence.
	primary.Publish(demo.Lookup("shop", 2))
	hub.Toss(primary.MailFor(hub)...)
	w.down[primary] = true
	w.down[leaf] = false
	w.run(heartbeat.Missed*every + time.Second)
	w.expect(2, 1, heartbeat.InStep, "")
	w.expect(1, 2, heartbeat.InStep, "")
}

func TestNodeThatTwoPublishersFeedMustHaveTheChangesOfBoth(t *testing.T) {
	t.Parallel()
	const first, fed, second = 0, 1, 2
	const onlyCertificates = `send_areas = ["FNS.*.CERTIFICATE"]`
	w := chainWithManyRecords(t, 3)
	start(w.nodes[fed], link(first, onlyCertificates)+link(second, onlyCertificates))
	w.nodes[first].Publish(lookups(many, 2)...)
	w.nodes[second].Publish(demo.Lookup("news", 1))
	w.run(heartbeat.Grace + 2*time.Second)
	for viewer := range w.nodes {
		w.expect(viewer, fed, heartbeat.InStep, "")
	}

	w.nodes[first].Publish(demo.Lookup("shop", 2))
	lost := w.nodes[first].MailFor(w.nodes[fed])
	w.nodes[first].Publish(demo.Lookup("site0", 3))
	w.run(heartbeat.Grace + 2*time.Second)
	for viewer := range w.nodes {
		w.expect(viewer, fed, heartbeat.Behind, "FNS.DEMO.LOOKUP")
	}

	w.nodes[fed].Toss(lost...)
	w.run(2 * time.Second)
	for viewer := range w.nodes {
		w.expect(viewer, fed, heartbeat.InStep, "")
	}
}

func TestChangeOfAPublisherThatHasGoneCountsBesideAnotherPublisher(t *testing.T) {
	t.Parallel()
	w := chainWithManyRecords(t, 2)
	primary, second := w.nodes[0], w.nodes[1]
	second.Publish(demo.Lookup("shop", 2))
	lost := second.MailFor(primary)
	w.run(2 * time.Second)
	w.down[second] = true
	w.run(heartbeat.Missed*every + time.Second)
	w.expect(0, 0, heartbeat.Behind, "FNS.DEMO.LOOKUP")

	primary.Publish(lookups(many, 2)...)
	primary.Toss(lost...)
	w.run(heartbeat.Grace + time.Second)
	w.expect(0, 0, heartbeat.InStep, "")
}

func TestPublishersFirstChangeHasTheGraceOfAnyOther(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	w.down[w.nodes[0]] = true
	w.nodes[1].Publish(demo.Lookup("shop", 2))
	if n := w.expect(1, 0, heartbeat.InStep, ""); !n.Settling {
		t.Error("a node that lacks the change is not settling")
	}
	w.run(heartbeat.Grace + time.Second)
	w.expect(1, 0, heartbeat.Behind, "FNS.DEMO.LOOKUP")
}

func TestNodeCutOffBetweenAChangeAndItsReportIsNotBehind(t *testing.T) {
	t.Parallel()
	w := chainWithManyRecords(t, 2)
	primary, mirror := w.nodes[0], w.nodes[1]
	primary.Publish(demo.Lookup("shop", 2))
	mirror.Toss(primary.MailFor(mirror)...)
	w.down[primary] = true
	w.run(heartbeat.Grace + time.Second)
	w.expect(1, 1, heartbeat.InStep, "")
}
