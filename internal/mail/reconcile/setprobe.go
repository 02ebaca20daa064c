package reconcile

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
)

// The objects that a node behind another tosser lacks may still be waiting at that
// tosser. So only one of them is resent, as a probe: the one that was sent last.
// Echomail stays in order, so once the peer has either copy of the probe, whatever
// was sent before it and is still missing has been lost.

// probeRetry spaces the copies of a probe that does not arrive.
var probeRetry = backoff.Policy{Min: 15 * time.Second, Max: time.Hour}

// setProbe is the object whose arrival at a peer is awaited.
type setProbe struct {
	Release release.ID     `json:"release"`
	Object  objects.Prefix `json:"object,string"`
	// IsPage is true if the peer could name no chunk. It is then resent the pages that
	// it lacks, which are small, so that it can.
	IsPage bool      `json:"is_page,omitempty"`
	Copies int       `json:"copies"`
	Sent   time.Time `json:"sent"` // the last copy
	// SetRefills is the link's count when the first copy was sent. A later refill
	// travels behind the probe, which then proves nothing.
	SetRefills uint64 `json:"set_refills,omitempty"`
}

// setProbes is what an exchange reads and changes of the saved state of probes.
type setProbes struct {
	bySet   map[release.Name]setProbe
	refills uint64
}

// repairThroughHub resends the objects that are known to be lost, or else a probe.
// It reports whether it queued anything.
func (x *exchange) repairThroughHub(set *sets.Set, theirs, ours *section) (queued bool) {
	request := *theirs.Lack
	if len(request.Missing) == 0 {
		return false
	}
	probe, exists := x.probes.bySet[set.Name]
	isValid := exists && probe.SetRefills == x.probes.refills
	if isValid && slices.Contains(request.Missing, probe.Object) {
		isDue := x.Now().Sub(probe.Sent).Abs() >= probeRetry.Delay(probe.Copies)
		if !isDue && x.reply.Verdict.Request == "" {
			return false
		}
		return x.sendProbe(set, theirs, probe)
	}

	var lost objects.Prefixes
	if isValid && !probe.IsPage {
		lost = set.History.SentBefore(probe.Release, request.Missing, probe.Object)
	}
	if len(lost) == 0 {
		queued = x.sendProbe(set, theirs, x.newProbe(set, request))
		if queued && x.reply.Verdict.Request != "" {
			// Without a daemon no further round follows, so an operator's round goes
			// on and asks whether the probe has arrived.
			ours.Step = stepShipped
			ours.Set.Repairs++ // as it will be once the probe is packed
		}
		return queued
	}
	request.Missing = lost
	if !set.Sender(x.Link).Repair(*theirs.Set, request) {
		return false
	}
	x.probes.refills++
	delete(x.probes.bySet, set.Name)
	return true
}

func (x *exchange) newProbe(set *sets.Set, request sets.RepairRequest) setProbe {
	probe := setProbe{Release: request.Release, SetRefills: x.probes.refills}
	chunk, found := set.History.LastChunk(request.Release, request.Missing)
	if found {
		probe.Object = chunk
	} else {
		probe.Object = request.Missing[0]
		probe.IsPage = true
	}
	return probe
}

func (x *exchange) sendProbe(set *sets.Set, theirs *section, probe setProbe) (queued bool) {
	request := *theirs.Lack
	if probe.IsPage {
		request.PagesOnly = true
	} else {
		request.Missing = objects.Prefixes{probe.Object}
	}
	if !set.Sender(x.Link).Repair(*theirs.Set, request) {
		return false
	}
	probe.Copies++
	probe.Sent = x.Now()
	x.probes.bySet[set.Name] = probe
	return true
}
