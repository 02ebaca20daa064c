package status

import (
	"fmt"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// Facts is what bears on the verdict without having a field in the Report.
type Facts struct {
	Stale              bool // the store is a backup, or follows one that was lost
	ServesHTTP         bool
	UnlistedStatements int
	Orphans            int            // statements held whose signer is no longer listed
	Mispinned          []fnsl.Network // whose network_key is not their certificate's
	HeldBack           []fnsl.Name    // by the FNS server
	Stuck              []string       // why inbound files cannot be tossed
	Strays             []string       // inbound files that are not mail
	ForeignFiles       int
	ForeignDir         string
}

// findings collects sentences.
type findings []string

func (f *findings) add(holds bool, format string, args ...any) {
	if holds {
		*f = append(*f, fmt.Sprintf(format, args...))
	}
}

// Diagnose fills in Problems, Warnings and InStep from the rest.
func (r *Report) Diagnose(facts Facts) {
	problems, warnings := findings{}, findings{}
	misses := ""
	if facts.ServesHTTP {
		misses = " (a miss gets status 503 meanwhile)"
	}
	problems.add(r.Filling && !facts.Stale, "the store is new and has not caught up yet%s", misses)
	problems.add(r.Filling && facts.Stale, "the store was restored or wiped and has not caught up yet%s, so nothing in a mirror is undone; "+
		"let it reach a neighbour, toss a \"pack --all\", or run \"fnsrelay verify --trust-store\"", misses)
	for _, l := range r.Links {
		problems.add(l.State == Down, "link %s is down: %s", l.Label(), l.LastError)
		problems.add(r.isOverdue(l.Backlog+l.SpooledFiles, l.OldestUnsent, l.State == Connected && l.SpooledBytes < 1<<20), "link %s has yet to take %s", l.Label(), l.unsent())
		problems.add(l.Twins != "", "two machines log in as link %s: %s; stop one, or give it an address of its own", l.Label(), l.Twins)
		problems.add(l.Disagreement != "", "link %s: %s", l.Label(), l.Disagreement)
	}
	for _, m := range r.Mirrors {
		problems.add(m.Stalled != "", "mirror %s is stalled: %s", m.Path, m.Stalled)
		problems.add(m.Blocked > 0 && m.Stalled == "", "mirror %s cannot write or remove %s: %s", m.Path, Plural(m.Blocked, "file"), few(m.BlockedNames))
		problems.add(r.isOverdue(m.Lag, m.OldestUnwritten, m.Stalled == ""), "mirror %s is %s behind", m.Path, Plural(m.Lag, "change"))
		problems.add(len(m.HeldBack) > 0, "mirror %s holds back %s until the update record that it announces arrives", m.Path, few(m.HeldBack))
		warnings.add(m.Ahead > 0, "mirror %s has %s newer than this node's; see \"fnsrelay verify\"", m.Path, Plural(m.Ahead, "file"))
		warnings.add(m.Unknown > 0, "mirror %s has %s that fnsrelay does not know; see \"fnsrelay verify\"", m.Path, Plural(m.Unknown, "file"))
	}
	for _, s := range r.Sources {
		problems.add(s.Error != "", "source %s: %s", s.Path, s.Error)
		problems.add(s.Unconfirmed, "source %s has lost %s at once, so none is withdrawn; put them back, or run \"fnsrelay withdraw --confirm\"",
			s.Path, Plural(s.Deleted, "file"))
		warnings.add(s.Deleted > 0 && !s.Unconfirmed, "source %s has %s deleted but still published: %s", s.Path, Plural(s.Deleted, "file"), few(s.DeletedNames))
		problems.add(s.Outdated > 0, "source %s has %s of which another version is served: %s; copy that in, or sign with the UID that \"fnsrelay publish\" asks for",
			s.Path, Plural(s.Outdated, "file"), few(s.OutdatedNames))
		warnings.add(s.Withdrawn > 0, "%s withdrawn but still in source %s: %s; delete, or \"fnsrelay publish FILE\" to restore", Plural(s.Withdrawn, "file"), s.Path, few(s.WithdrawnNames))
		warnings.add(len(s.PassedOver) > 0, "source %s passes over records in subfolders: %s; set subfolders = true, or move them up", s.Path, few(s.PassedOver))
		warnings.add(s.Refused > 0, "source %s has %s refused; \"fnsrelay publish\" on the directory says why", s.Path, Plural(s.Refused, "file"))
	}
	for _, s := range r.Sets {
		r.diagnoseSet(s, &problems, &warnings)
	}
	for _, a := range r.Areas {
		problems.add(a.FormerKey > 0, "network %s has %s under a former key; sign them again, or withdraw them",
			a.Network, Plural(a.FormerKey, a.Kind.String()+" record"))
	}
	problems.add(len(facts.HeldBack) > 0, "the FNS server holds back %s until the update record that it announces arrives", few(facts.HeldBack))
	problems.add(r.Waiting > 0, "%s waiting for a certificate", Plural(r.Waiting, "record"))
	problems.add(facts.UnlistedStatements > 0, "%s signed by a key that is not in publisher_keys, and not honoured; see \"fnsrelay bad\"",
		Plural(facts.UnlistedStatements, "withdrawal statement"))
	problems.add(facts.Orphans > 0, "%s signed by a key that is no longer in publisher_keys, which a restored node would not take; run \"fnsrelay withdraw --resign\" on a publisher",
		Plural(facts.Orphans, "withdrawal statement"))
	problems.add(len(facts.Mispinned) > 0, "the network_key of %s is not the key in its certificate; update or remove it", few(facts.Mispinned))
	problems.add(len(facts.Stuck) > 0, "%s", few(facts.Stuck))
	warnings.add(r.SetAside > 0, "%s set aside; see \"fnsrelay bad\"", Plural(r.SetAside, "item"))
	warnings.add(r.Unfinished > 0, "%s waiting for more parts", Plural(r.Unfinished, "split record"))
	warnings.add(r.Expired > 0, "%s expired, and still served", Plural(r.Expired, "record"))
	warnings.add(r.ExpiringSoon > 0, "%s to expire within %.0f days", Plural(r.ExpiringSoon, "record"), ExpiryWarning.Hours()/24)
	warnings.add(len(facts.Strays) > 0, "not named as mail is, and left alone: %s", few(facts.Strays))
	warnings.add(facts.ForeignFiles > 0, "%s of other mail in %s, for a tosser to read", Plural(facts.ForeignFiles, "packet"), facts.ForeignDir)
	r.Problems, r.Warnings, r.InStep = problems, warnings, len(problems) == 0
}

// isOverdue reports whether changes that wait are a problem. A few that a daemon
// is working through are not, or a busy node would never be in step.
func (r *Report) isOverdue(count int, oldest time.Time, moving bool) bool {
	const few, moment = 2000, 3 * time.Second
	excused := r.Running && moving && count <= few && r.Time.Sub(oldest) < moment
	r.Settling = r.Settling || count > 0 && excused
	return count > 0 && !excused
}

// Label returns the link's address, with its name if it has one.
func (l Link) Label() string { return Label(l.Address, l.Name) }

func (l *Link) unsent() string {
	switch {
	case l.Backlog == 0:
		return Plural(l.SpooledFiles, "spooled file")
	case l.SpooledFiles == 0:
		return Plural(l.Backlog, "change")
	}
	return Plural(l.SpooledFiles, "spooled file") + " and " + Plural(l.Backlog, "more change")
}

// Plural returns a count and its noun.
func Plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

func few[T ~string](items []T) string {
	const maxListed = 3
	var listed []string
	for _, item := range items[:min(len(items), maxListed)] {
		listed = append(listed, string(item))
	}
	if len(items) > maxListed {
		listed = append(listed, "…")
	}
	return strings.Join(listed, ", ")
}
