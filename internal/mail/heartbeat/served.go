package heartbeat

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// Served is the release of a set that a node serves. It is only for display:
// verdicts go by the digests.
type Served struct {
	Set    string `json:"set"`
	Serial uint64 `json:"serial,omitempty"` // zero if the node serves none
	// Time is when the release was made. A report leaves it out, since Serial implies it.
	Time      time.Time `json:"time,omitzero"`
	Note      string    `json:"note,omitempty"`
	Withdraws bool      `json:"withdraws,omitempty"`
}

// clippedSets applies the limits of a report.
func clippedSets(sets []Served) []Served {
	var short []Served
	for _, s := range sets[:min(len(sets), maxNotes)] {
		s.Set = printable.Clip(s.Set, maxTagBytes)
		s.Note = printable.Clip(s.Note, maxTextBytes)
		s.Time = time.Time{}
		short = append(short, s)
	}
	return short
}

// served returns the release of each set that the node serves, with its time.
func (r *Report) served() []Served {
	sets := clippedSets(r.Sets)
	if len(sets) == 0 {
		sets = setsInNotes(r.Notes)
	}
	for i := range sets {
		sets[i].Time = release.MadeAt(sets[i].Serial)
	}
	return sets
}

// isPending reports whether the node lacks the release that an area's digest stands for.
// An older node says so only in its notes.
func (r *Report) isPending(a Area) bool {
	if a.Pending || len(r.Sets) > 0 {
		return a.Pending
	}
	return slices.ContainsFunc(r.Notes, func(note string) bool {
		var name release.Name
		_, err := fmt.Sscanf(note, "set %s shows", &name)
		return err == nil && change.SetArea(name).String() == a.Tag && strings.HasSuffix(note, "% here")
	})
}

// setsInNotes reads the notes of an older node, which names its releases only there.
func setsInNotes(notes []string) []Served {
	var sets []Served
	for _, note := range notes {
		var s Served
		// A node without a release "shows nothing", which leaves the serial zero.
		if fields, _ := fmt.Sscanf(note, "set %s shows %d", &s.Set, &s.Serial); fields > 0 {
			sets = append(sets, s)
		}
	}
	return sets
}
