package status

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// The methods here word a report's values, the same on a terminal and on the
// status page. They do not escape text from outside.

// Age is the time from t to the report in its two largest units, or "" if t
// is zero.
func (r *Report) Age(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	s := max(0, int64(r.Time.Sub(t).Seconds()))
	switch {
	case s < minute:
		return fmt.Sprintf("%ds", s)
	case s < hour:
		return fmt.Sprintf("%dm%02ds", s/minute, s%minute)
	case s < day:
		return fmt.Sprintf("%dh%02dm", s/hour, s%hour/minute)
	default:
		return fmt.Sprintf("%dd%02dh", s/day, s%day/hour)
	}
}

// Ago is Age for something that happened at t, or "never".
func (r *Report) Ago(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return r.Age(t) + " ago"
}

// Pending lists the records and input that are not simply held and served.
func (r *Report) Pending() []string {
	var due counted
	if r.Due != nil {
		at := r.Due.At.Format(time.RFC3339)
		due = counted{r.Due.Count, fmt.Sprintf("due later, first %s at %s (see fnsrelay list --due)", r.Due.First, at)}
	}
	return nonZero(
		due,
		counted{r.Waiting, "waiting for a certificate"},
		counted{r.Unfinished, "split and lacking a part"},
		counted{r.SetAside, "set aside (see fnsrelay bad)"},
		counted{r.Expired, "expired"},
		counted{r.ExpiringSoon, fmt.Sprintf("expiring within %d days", ExpiryWarning/(24*time.Hour))},
	)
}

// NameOf returns what a node is called here: as the config names the link, or
// else as the reports name the node. It may be "", or text from outside.
func (r *Report) NameOf(address pkt.Address) string {
	for _, l := range r.Links {
		if l.Address == address && l.Name != "" {
			return l.Name
		}
	}
	var byAKA string
	for _, n := range r.Nodes {
		if n.Address == address {
			return n.Name
		}
		if n.Report != nil && slices.Contains(n.Report.Addresses, address) {
			byAKA = n.Name
		}
	}
	return byAKA
}

// Label returns an address with the name that the report knows for it.
func (r *Report) Label(address pkt.Address) string { return problem.Label(address, r.NameOf(address)) }

// Origin says where a change came from, with the name if that is a node.
func (r *Report) Origin(from string) string {
	if address, err := pkt.ParseAddress(from); err == nil {
		return r.Label(address)
	}
	return from
}

// Subject names the record or the set that an event is about.
func (*Report) Subject(e Event) string {
	if set, isSet := change.Area(e.Name).Set(); isSet {
		return "set " + string(set)
	}
	return e.Name
}

// Lag words a node's lag, or is "" if that is not known.
func (r *Report) Lag(n Node) string {
	if n.Lag <= 0 && n.Verdict != heartbeat.InStep {
		return ""
	}
	lag := time.Duration(n.Lag * float64(time.Second))
	return r.Age(r.Time.Add(-lag))
}

// Heard says when a node was last heard.
func (r *Report) Heard(n Node) string {
	switch {
	case n.Self:
		return "this node"
	case n.Report == nil && n.Version != "":
		return "by digests"
	}
	return r.Ago(n.LastHeard)
}

// Label returns the link's address, with its name if it has one.
func (l Link) Label() string { return problem.Label(l.Address, l.Name) }

// Failing reports whether the link is down or its digests differ.
func (l Link) Failing() bool { return l.State == Down || l.Disagreement != "" }

// Behind reports whether anything waits to be sent over the link.
func (l Link) Behind() bool { return l.Backlog > 0 || l.SpooledFiles > 0 || l.Netmail > 0 }

// Spooled says what is packed or queued for the link, or "" if nothing is.
func (l Link) Spooled() string {
	var parts []string
	if l.SpooledFiles > 0 {
		parts = append(parts, fmt.Sprintf("%s, %s", Plural(l.SpooledFiles, "file"), byteSize(l.SpooledBytes)))
	}
	parts = append(parts, nonZero(counted{l.Netmail, "netmail"})...)
	return strings.Join(parts, ", ")
}

// Trouble gives the link's disagreement and last error, or "".
func (r *Report) Trouble(l Link) string {
	var parts []string
	if l.Disagreement != "" {
		parts = append(parts, l.Disagreement)
	}
	switch {
	case l.LastError == "":
	case l.LastErrorAt.IsZero():
		parts = append(parts, l.LastError)
	default:
		parts = append(parts, r.Ago(l.LastErrorAt)+": "+l.LastError)
	}
	return strings.Join(parts, "; ")
}

// State says what is wrong with the mirror, or "ok".
func (m Mirror) State() string {
	var notes []string
	if m.Stalled != "" {
		notes = append(notes, "stalled: "+m.Stalled)
	}
	if m.Blocked > 0 {
		notes = append(notes, Plural(m.Blocked, "file")+" blocked")
	}
	if len(m.HeldBack) > 0 {
		notes = append(notes, Plural(len(m.HeldBack), "status record")+" held back for an update")
	}
	if m.Unknown > 0 {
		notes = append(notes, Plural(m.Unknown, "unknown file"))
	}
	if m.Ahead > 0 {
		notes = append(notes, Plural(m.Ahead, "file")+" newer than held")
	}
	return notesOrOK(notes)
}

// State says what is wrong with the source, or "ok".
func (s Source) State() string {
	var notes []string
	if s.Error != "" {
		notes = append(notes, s.Error)
	}
	if s.Unconfirmed {
		notes = append(notes, "withdrawals need confirmation")
	}
	notes = append(notes, nonZero(
		counted{s.Waiting, "waiting"},
		counted{s.Refused, "refused"},
		counted{s.Outdated, "outdated"},
		counted{s.Withdrawn, "withdrawn"},
	)...)
	if s.Deleted > 0 {
		note := strconv.Itoa(s.Deleted) + " deleted but still published: " + strings.Join(s.DeletedNames, ", ")
		if s.Deleted > len(s.DeletedNames) {
			note += " …"
		}
		notes = append(notes, note)
	}
	return notesOrOK(notes)
}

func notesOrOK(notes []string) string {
	if len(notes) == 0 {
		return "ok"
	}
	return strings.Join(notes, "; ")
}

// counted is a number and what it counts, such as 3 "expired".
type counted struct {
	count int
	what  string
}

// nonZero returns a phrase for each count that is not zero.
func nonZero(counts ...counted) []string {
	var phrases []string
	for _, c := range counts {
		if c.count > 0 {
			phrases = append(phrases, strconv.Itoa(c.count)+" "+c.what)
		}
	}
	return phrases
}

// Plural returns a count and its noun.
func Plural(count int, noun string) string { return problem.Plural(count, noun) }

func byteSize(n int64) string {
	switch {
	case n < 1e3:
		return fmt.Sprintf("%d B", n)
	case n < 1e6:
		return fmt.Sprintf("%.1f kB", float64(n)/1e3)
	default:
		return fmt.Sprintf("%.1f MB", float64(n)/1e6)
	}
}
