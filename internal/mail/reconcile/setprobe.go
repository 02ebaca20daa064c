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

// setProbe is the chunk whose arrival at a peer is awaited.
type setProbe struct {
	Release release.ID     `json:"release"`
	Chunk   objects.Prefix `json:"chunk,string"`
	Copies  int            `json:"copies"`
	Sent    time.Time      `json:"sent"` // the last copy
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
func (x *exchange) repairThroughHub(set *sets.Set, theirs *section) (queued bool) {
	missing := theirs.Lack.Missing
	resend := func(list objects.Prefixes) bool {
		request := *theirs.Lack
		request.Missing = list
		return set.Sender(x.Link).Repair(*theirs.Set, request)
	}
	refill := func(list objects.Prefixes) bool {
		if !resend(list) {
			return false
		}
		x.probes.refills++
		delete(x.probes.bySet, set.Name)
		return true
	}

	probe, exists := x.probes.bySet[set.Name]
	isValid := exists && probe.SetRefills == x.probes.refills
	isAwaited := isValid && slices.Contains(missing, probe.Chunk)
	if isValid && !isAwaited {
		if lost := set.History.SentBefore(probe.Release, missing, probe.Chunk); len(lost) > 0 {
			return refill(lost)
		}
	}
	if isAwaited {
		isDue := x.Now().Sub(probe.Sent).Abs() >= probeRetry.Delay(probe.Copies)
		if !isDue && x.reply.Verdict.Request == "" {
			return false
		}
	} else {
		chunk, found := set.History.LastChunk(theirs.Lack.Release, missing)
		if !found {
			return refill(missing)
		}
		probe = setProbe{Release: theirs.Lack.Release, Chunk: chunk, SetRefills: x.probes.refills}
	}

	if !resend(objects.Prefixes{probe.Chunk}) {
		return false
	}
	probe.Copies++
	probe.Sent = x.Now()
	x.probes.bySet[set.Name] = probe
	return true
}
