package heartbeat

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// startGrace is how long after a start time a node has to notice and report it.
const startGrace = 2 * Grace

// compareAreas compares a node with what was published.
//
// It must have just what each current publisher has. The report of any other
// publisher says only what the node must have at least, since more may have been
// published since. An area with no current publisher is compared with this node too.
func (j *judge) compareAreas(r *Received, n *Node) {
	settled := map[string]bool{} // the areas that need no comparison with this node
	var absent []*Received
	for _, publisher := range j.all {
		if !publisher.Report.isPublisher() {
			continue
		}
		if !j.isReference(publisher, r) {
			absent = append(absent, publisher)
			continue
		}
		for _, tag := range publisher.Report.published {
			if j.isSuperseded(publisher, r, tag) {
				continue
			}
			settled[tag] = true
			if r.Report == j.Own && j.mayHaveMissedReport(publisher) {
				j.compareArea(publisher, r, tag, n, j.matchesOrIncludes)
			} else {
				j.compareArea(publisher, r, tag, n, j.matches)
			}
		}
	}
	for _, publisher := range absent {
		for _, tag := range publisher.Report.published {
			// The report of an older node has too little to tell a loss from a later change.
			isObsolete := settled[tag] && !publisher.isFresh(j.Now) && publisher.Report.isOlder()
			if isObsolete || j.isSuperseded(publisher, r, tag) {
				continue
			}
			j.compareArea(publisher, r, tag, n, j.covers)
			if !j.covers(publisher.Report, j.Own, tag) {
				settled[tag] = true // this node is no measure, since it is behind itself
			}
		}
	}
	for _, a := range j.Own.Areas {
		if !settled[a.Tag] {
			j.compareArea(j.all[0], r, a.Tag, n, j.matches)
		}
	}
	slices.Sort(n.Without)
	n.Without = slices.Compact(n.Without)
	n.Without = slices.DeleteFunc(n.Without, func(tag string) bool { return r.Report.area(tag).Count > 0 })
}

// isReference reports whether a node must have just what a publisher has reported.
func (j *judge) isReference(publisher, r *Received) bool {
	hasDueRecord := func(a Area) bool {
		return change.IsTimedTag(a.Tag) && a.Start != 0 && j.Now.After(time.Unix(a.Start, 0))
	}
	if slices.ContainsFunc(publisher.Report.Areas, hasDueRecord) {
		return false // the nodes have published a timed record that its report does not show yet
	}
	// However old it is, what a stick has brought is the latest that this node can know.
	isLatestKnown := r.Report == j.Own && j.presenceOf(publisher).byHand
	return j.isCurrent(publisher) || isLatestKnown
}

// mayHaveMissedReport reports whether this node is cut off from a publisher, so
// that a change may have reached it without the report that follows.
func (j *judge) mayHaveMissedReport(publisher *Received) bool {
	presence := j.presenceOf(publisher)
	return !presence.online && !presence.byHand
}

// matchesOrIncludes is like matches, but also accepts a node that is known to be ahead.
func (j *judge) matchesOrIncludes(publisher, node *Report, tag string) bool {
	isAhead := slices.Contains(node.area(tag).Includes, publisher.area(tag).Sum)
	return isAhead || j.matches(publisher, node, tag)
}

// isSuperseded reports whether a node is held to a later state of an area than
// a publisher's, which includes all of that publisher's.
func (j *judge) isSuperseded(publisher, r *Received, tag string) bool {
	successor := j.successor(flow{from: publisher.Report, tag: tag})
	return successor != nil && !j.isExempt(successor.Report, r.Report, tag)
}

// successor returns another publisher that has all of a flow's area and more,
// or nil. It stops at a limit, which can only make a node seem behind.
func (j *judge) successor(f flow) *Received {
	const limit = 16
	if found, cached := j.successors[f]; cached {
		return found
	}
	j.successors[f] = nil
	tried := 0
	for _, other := range j.all {
		if other.Report == f.from || !hasTag(other.Report.published, f.tag) {
			continue
		}
		isAhead := includes(other.Report, f.from, f.tag) && !j.isCutOff(f.from, other.Report, f.tag)
		if isAhead && !includes(f.from, other.Report, f.tag) {
			j.successors[f] = other
			break
		}
		tried++
		if tried == limit {
			break
		}
	}
	return j.successors[f]
}

// includes reports whether a node is known to have all of a publisher's area.
// An older node says only how far it has caught up.
func includes(node, publisher *Report, tag string) bool {
	if node.area(tag).includes(publisher.area(tag)) {
		return true
	}
	return node.isOlder() && hasReached(node, publisher, tag)
}

// seemsToInclude reports whether a node has a publisher's newest changes in an
// area, and no fewer items. Of an older node, only the count is known.
func seemsToInclude(node, publisher *Report, tag string) bool {
	got := node.area(tag)
	want := publisher.area(tag)
	if node.isOlder() {
		return got.Count >= want.Count
	}
	return got.seemsToInclude(want)
}

// hasReached reports whether a node has caught up with a report that a
// publisher made after its last change to an area.
func hasReached(node, publisher *Report, tag string) bool {
	changed := publisher.Time
	if last := publisher.area(tag).lastChange(); last != nil && last.Time.Before(changed) {
		changed = last.Time
	}
	reached, ok := node.Reached[publisher.address()]
	return ok && !reached.Before(changed)
}

// covers reports whether a node has in an area at least what a publisher had.
func (j *judge) covers(publisher, node *Report, tag string) bool {
	got := node.area(tag)
	want := publisher.area(tag)
	switch {
	case j.matches(publisher, node, tag):
		return true
	case got.showsEarlier(want):
		return false
	case includes(node, publisher, tag):
		return true
	}
	return seemsToInclude(node, publisher, tag) && j.mayBeAhead(node, publisher, tag)
}

// mayBeAhead reports whether a node's area can have changes that a publisher's
// report does not cover. If not, any difference between them is the node's loss.
func (j *judge) mayBeAhead(node, publisher *Report, tag string) bool {
	want := publisher.area(tag)
	if node.area(tag).Count > want.Count || want.Busy || publisher.hasTimedRecords() {
		return true
	}
	isAnotherPublisher := func(other *Report) bool { return other != publisher && hasTag(other.published, tag) }
	return slices.ContainsFunc(j.reports, isAnotherPublisher)
}

// A criterion says whether a node has enough of a reference node's area.
type criterion func(reference, node *Report, tag string) bool

// compareArea compares one area of a node with that of a reference node.
func (j *judge) compareArea(reference, r *Received, tag string, n *Node, hasEnough criterion) {
	from := reference.Report
	report := r.Report
	if j.isExempt(from, report, tag) {
		n.Without = append(n.Without, tag)
		return
	}
	isEnough := hasEnough(from, report, tag)
	reached, hasCaughtUp := report.Reached[from.address()]
	lag := from.Time.Sub(reached)
	// A node with a problem lags even if it matches: it may hold what it does not serve.
	if hasCaughtUp && (!isEnough || report.hasProblems()) {
		n.Lag = max(n.Lag, lag.Seconds())
	}
	if isEnough || n.Verdict != InStep {
		return
	}
	// A difference is excused while the area is changing, but only for a node that keeps up.
	want := from.area(tag)
	maxLag := Missed*max(reference.interval(), r.interval()) + Grace
	isFirstChange := from.Tail != nil && from.Tail.First
	lagsLittle := hasCaughtUp && lag < maxLag
	keepsUp := !want.Published || isFirstChange || lagsLittle
	isChanging := j.isChanging(reference, tag) || j.isChanging(r, tag)
	if keepsUp && isChanging {
		n.Settling = true
		return
	}
	n.fail(Behind, difference(report.area(tag), want, from.address()))
}

// difference describes how a node's area differs from that of a reference node.
func difference(got, want Area, reference pkt.Address) problem.Problem {
	p := problem.Problem{
		Code:    problem.AreaDiffers,
		Node:    reference,
		Subject: printable.Clip(want.Tag, maxTagBytes),
		Count:   got.Count,
		Want:    want.Count,
	}
	switch {
	case got.showsEarlier(want):
		p.Code = problem.EarlierRelease
		p.Release = *want.Meanwhile
	case got.Count == want.Count:
		p.Code = problem.VersionDiffers
	}
	return p
}

// isChanging reports whether a node's area is busy, or changed within Grace of now.
func (j *judge) isChanging(r *Received, tag string) bool {
	a := r.Report.area(tag)
	if a.Busy && j.isCurrent(r) {
		return true
	}
	return a.Newest != nil && r.age(j.Now)+r.Report.Time.Sub(a.Newest.Time) < Grace
}

// checkStarts fails a node that has not reported since a start time. Its
// digests may still agree, since they cover what waits as well as what is shown.
func (j *judge) checkStarts(r *Received, n *Node) {
	for _, a := range r.Report.Areas {
		// An older node says that a release waits, but not until when.
		if own := j.Own.area(a.Tag); a.Start == 0 && a.Meanwhile != nil && own.Sum == a.Sum {
			a.Start = own.Start
		}
		switch late := j.sinceStart(r.Report, a); {
		case late > startGrace:
			subject := printable.Clip(a.Tag, maxTagBytes)
			n.fail(Behind, problem.Problem{Code: problem.StartPassed, Subject: subject, Time: time.Unix(a.Start, 0)})
		case late > 0 && n.Verdict == InStep:
			n.Settling = true
		}
	}
}

// sinceStart returns how long ago an area's start time was, if it has passed
// since the report was made, and otherwise zero.
func (j *judge) sinceStart(report *Report, a Area) time.Duration {
	start := time.Unix(a.Start, 0)
	if a.Start == 0 || !report.Time.Before(start) {
		return 0
	}
	return max(0, j.Now.Sub(start))
}

// checkPendingReleases fails a node that fell silent while it was fetching a release.
// One that is alive soon reports that it has the release, or that it is late.
func (j *judge) checkPendingReleases(r *Received, n *Node) {
	for _, a := range r.Report.Areas {
		if !r.Report.isPending(a) {
			continue
		}
		if j.Now.Sub(r.At) > startGrace {
			n.fail(Behind, problem.Problem{Code: problem.ReleasePending, Subject: printable.Clip(a.Tag, maxTagBytes)})
		} else if n.Verdict == InStep {
			n.Settling = true
		}
	}
}
