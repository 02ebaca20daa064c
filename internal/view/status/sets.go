package status

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Set is the state of one set.
type Set struct {
	Name   release.Name `json:"name"`
	Mirror string       `json:"mirror,omitempty"`
	// Shown is the release in the mirror or, with no mirror, the one that is due.
	Shown *Release `json:"shown,omitempty"`
	// Next is the latest release, if that is another.
	Next *Release `json:"next,omitempty"`
	// LateSince is when a later release than Shown was first due here.
	LateSince time.Time `json:"late_since,omitzero"`
	Stalled   string    `json:"stalled,omitempty"`
	// Leftovers says why an old tree cannot be removed from the mirror.
	Leftovers string `json:"leftovers,omitempty"`
	// HookError says how on_release failed for the release that is shown.
	HookError string    `json:"hook_error,omitempty"`
	LastCheck time.Time `json:"last_check,omitzero"`
}

// Release is one release of a set.
type Release struct {
	Serial    uint64         `json:"serial"`
	Time      time.Time      `json:"time,omitzero"` // when it was made
	Root      string         `json:"root,omitempty"`
	Withdraws bool           `json:"withdraws,omitempty"`
	Format    release.Format `json:"format,omitempty"`
	Note      string         `json:"note,omitempty"`
	Start     time.Time      `json:"start,omitzero"`
	tree.Totals

	Arrived   time.Time   `json:"arrived,omitzero"` // zero if only the mirror knows of it
	From      pkt.Address `json:"from,omitzero"`    // zero if it was published here
	Whole     bool        `json:"whole"`
	HeldBytes int64       `json:"held_bytes"`
	Cancelled bool        `json:"cancelled,omitempty"`
	FormerKey bool        `json:"former_key,omitempty"`
	Fault     string      `json:"fault,omitempty"`
}

// ReleaseOf describes a release that a node knows of.
func ReleaseOf(info *sets.Info) *Release {
	r := &Release{
		Serial:    info.Serial,
		Time:      release.MadeAt(info.Serial),
		Withdraws: info.Withdraws(),
		Format:    info.Format,
		Note:      info.Note,
		Totals:    info.Root.Totals,
		Arrived:   info.Noted,
		From:      info.From,
		Whole:     info.Whole,
		HeldBytes: info.HeldBytes,
		Cancelled: info.Cancelled,
		FormerKey: info.FormerKey,
		Fault:     info.Fault,
	}
	if !r.Withdraws {
		r.Root = info.Root.ID.String()
	}
	if info.Start != 0 {
		r.Start = time.Unix(info.Start, 0).UTC()
	}
	return r
}

// SetOf describes a set.
func SetOf(state *sets.Status) Set {
	s := Set{
		Name:      state.Name,
		Mirror:    state.Mirror,
		LateSince: state.LateSince,
		Stalled:   state.Trouble,
		Leftovers: state.Leftovers,
		HookError: state.HookError,
		LastCheck: state.LastCheck,
	}
	if state.Serving != (release.ID{}) {
		s.Shown = &Release{Serial: state.Serving.Serial, Time: release.MadeAt(state.Serving.Serial)}
	}
	for i := range state.Releases {
		info := &state.Releases[i]
		if info.ID == state.Serving {
			s.Shown = ReleaseOf(info)
		} else if i == 0 {
			s.Next = ReleaseOf(info)
		}
	}
	return s
}

// Percent says how much of the release is here. It is 100 only if all is.
func (r *Release) Percent() int {
	if r.Whole {
		return 100
	}
	return int(min(99, 100*r.HeldBytes/max(r.Bytes, 1)))
}

// Content says how much the release holds.
func (r *Release) Content() string {
	switch {
	case r.Withdraws:
		return "withdrawn"
	case r.Arrived.IsZero():
		return "not yet known here"
	}
	return Plural(int(r.Files), "file") + ", " + humanize.Bytes(uint64(r.Bytes))
}

// Served describes the release that is shown, for the node's report.
func (s Set) Served() heartbeat.Served {
	served := heartbeat.Served{Set: string(s.Name)}
	if s.Shown != nil {
		served.Serial = s.Shown.Serial
		served.Note = s.Shown.Note
		served.Withdraws = s.Shown.Withdraws
	}
	return served
}

// Showing says which release is shown.
func (s Set) Showing() string {
	if s.Shown == nil {
		return "nothing"
	}
	return fmt.Sprintf("%d (%s)", s.Shown.Serial, s.Shown.Content())
}

// Coming says how far the next release has got, or is "".
func (s Set) Coming() string {
	next := s.Next
	switch {
	case next == nil:
		return ""
	case next.Fault != "":
		return fmt.Sprintf("%d cannot be used", next.Serial)
	case next.Whole && !next.Start.IsZero():
		return fmt.Sprintf("%d is here, and starts at %s", next.Serial, next.Start.Format(time.RFC3339))
	default:
		return fmt.Sprintf("%d is %d%% here", next.Serial, next.Percent())
	}
}

// Summary is the set in one line.
func (s Set) Summary() string {
	text := fmt.Sprintf("set %s shows %s", s.Name, s.Showing())
	if s.Next != nil {
		text += "; " + s.Coming()
	}
	return text
}
