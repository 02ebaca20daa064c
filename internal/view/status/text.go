package status

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// These limits keep the text to one screen. The JSON form has the rest.
const (
	shownProblems = 6
	shownWarnings = 4
	shownLinks    = 8
	shownRefusals = 3
	maxCellBytes  = 300
)

// WriteText writes the report for a terminal: the verdict and its reasons,
// then a table for each part of the node that has something to show.
func (r *Report) WriteText(w io.Writer) error {
	return writeSections(w, r.writeVerdict, r.writeLinks, r.writeMirrors, r.writeSources,
		r.writeSets, r.writeServedReleases, r.writeRecords, r.writeRefusals)
}

// WriteNodes writes the table of nodes for a terminal, and the releases that they serve.
func (r *Report) WriteNodes(w io.Writer) error {
	return writeSections(w, r.writeNodes, r.writeServedReleases)
}

// writeSections puts a blank line between the sections that are not empty.
func writeSections(w io.Writer, writers ...func(*section)) error {
	var sections [][]byte
	for _, write := range writers {
		var text bytes.Buffer
		s := newSection(&text)
		write(s)
		if err := s.Flush(); err != nil {
			return err
		}
		if text.Len() > 0 {
			sections = append(sections, text.Bytes())
		}
	}
	_, err := w.Write(bytes.Join(sections, []byte("\n")))
	return err
}

func (r *Report) writeNodes(s *section) {
	s.row("NODE", "NAME", "VERSION", "VERDICT", "LAG", "LAST HEARD", "PROBLEM", "NOTES")
	for _, n := range r.Nodes {
		var notes []string
		if len(n.Without) > 0 {
			notes = append(notes, "does not take "+problem.FirstFew(n.Without))
		}
		if n.Report != nil && len(n.Report.Notes) > 0 {
			notes = append(notes, problem.FirstFew(n.Report.Notes))
		}
		s.row(n.Address.String(), n.Name, n.Version, string(n.Verdict), r.Lag(n), r.Heard(n),
			n.Problem.String(), strings.Join(notes, "; "))
	}
}

// section is a block of lines whose columns align.
type section struct{ *tabwriter.Writer }

func newSection(w io.Writer) *section { return &section{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

// row writes one line. All text passes through here, so all of it is escaped.
func (s *section) row(cells ...string) {
	for i, cell := range cells {
		clipped := printable.Clip(cell, maxCellBytes)
		cells[i] = cmp.Or(printable.Line(clipped), "-")
	}
	fmt.Fprintln(s, strings.Join(cells, "\t"))
}

func (s *section) list(label string, items []string, limit int) {
	for _, item := range items[:min(limit, len(items))] {
		s.row("  " + label + ": " + item)
	}
	if len(items) > limit {
		s.row("  and " + Plural(len(items)-limit, "more "+label) + " (see --json)")
	}
}

func (r *Report) writeVerdict(s *section) {
	node := "This node"
	if len(r.Addresses) > 0 {
		node = problem.Label(r.Addresses[0], r.Name)
	}
	verdict := "is NOT in step"
	if r.InStep {
		verdict = "is in step"
	} else if r.Verdict == heartbeat.Unknown {
		verdict = "is NOT known to be in step"
	}
	daemon := "is not running"
	if r.Running {
		daemon = "has been running for " + r.Age(r.Started)
	}
	s.row(fmt.Sprintf("%s %s. The daemon %s.", node, verdict, daemon))
	s.list("problem", r.Problems, shownProblems)
	s.list("warning", r.Warnings, shownWarnings)
}

func (r *Report) writeLinks(s *section) {
	if len(r.Links) == 0 {
		return
	}
	shown, folded := foldLinks(r.Links)
	if len(shown) > 0 {
		s.row("LINK", "STATE", "BACKLOG", "SPOOLED", "OLDEST UNSENT", "DIGESTS AGREED", "LAST ERROR")
	}
	for _, l := range shown {
		state := string(l.State)
		if l.TLS {
			state += ", TLS"
		}
		s.row(l.Label(), state, strconv.Itoa(l.Backlog), l.Spooled(),
			r.Age(l.OldestUnsent), r.Ago(l.LastAgreement), r.Trouble(l))
	}
	if len(folded) > 0 {
		subject := Plural(len(folded), "link")
		if len(shown) > 0 {
			subject = "and " + Plural(len(folded), "more link")
		}
		s.row(subject + ": " + countByState(folded))
	}
}

// foldLinks picks the links that get a row: all of a few, or else those most
// in need of a look.
func foldLinks(links []Link) (shown, folded []Link) {
	if len(links) <= shownLinks {
		return links, nil
	}
	var failing, behind []Link
	for _, l := range links {
		switch {
		case l.Failing():
			failing = append(failing, l)
		case l.Behind():
			behind = append(behind, l)
		default:
			folded = append(folded, l)
		}
	}
	shown = slices.Concat(failing, behind)
	cut := min(len(shown), shownLinks)
	return shown[:cut], append(folded, shown[cut:]...)
}

func countByState(links []Link) string {
	var failing, behind, connected, idle int
	for _, l := range links {
		switch {
		case l.Failing():
			failing++
		case l.Behind():
			behind++
		case l.State == Connected:
			connected++
		default:
			idle++
		}
	}
	return strings.Join(nonZero(
		counted{failing, "failing"},
		counted{behind, "behind"},
		counted{connected, "connected with nothing to send"},
		counted{idle, "idle with nothing to send"},
	), ", ")
}

func (r *Report) writeMirrors(s *section) {
	if len(r.Mirrors) > 0 {
		s.row("MIRROR", "LAG", "OLDEST UNWRITTEN", "CHECKED", "STATE")
	}
	for _, m := range r.Mirrors {
		s.row(m.Path, strconv.Itoa(m.Lag), r.Age(m.OldestUnwritten), r.Ago(m.LastCheck), m.State())
	}
}

func (r *Report) writeSources(s *section) {
	if len(r.Sources) > 0 {
		s.row("SOURCE", "STATE")
	}
	for _, source := range r.Sources {
		s.row(source.Path, source.State())
	}
}

func (r *Report) writeSets(s *section) {
	if len(r.Sets) > 0 {
		s.row("SET", "SHOWS", "NEXT", "MIRROR")
	}
	for _, set := range r.Sets {
		s.row(string(set.Name), set.Showing(), set.Coming(), set.Mirror)
	}
}

func (r *Report) writeRecords(s *section) {
	if len(r.Areas) > 0 {
		header := []string{"NETWORK"}
		for _, kind := range fnsl.Kinds() {
			header = append(header, strings.ToUpper(kind.String()))
		}
		s.row(append(header, "WITHDRAWN", "FORMER KEY")...)
	}
	for _, network := range r.Networks() {
		cells := []string{string(network.Name)}
		for _, count := range append(network.ByKind, network.Withdrawn, network.FormerKey) {
			cells = append(cells, strconv.Itoa(count))
		}
		s.row(cells...)
	}
	if pending := r.Pending(); len(pending) > 0 {
		s.row(strings.Join(pending, ", "))
	}
	if len(r.Changes) > 0 {
		last := r.Changes[0]
		from := r.Origin(last.From)
		s.row(fmt.Sprintf("Last change %s: %s (%s) from %s", r.Ago(last.Time), r.Subject(last), last.Detail, from))
	}
}

func (r *Report) writeRefusals(s *section) {
	if len(r.Refusals) > 0 {
		s.row("REFUSED", "NAME", "FROM", "REASON")
	}
	for _, e := range r.Refusals[:min(shownRefusals, len(r.Refusals))] {
		s.row(r.Ago(e.Time), e.Name, r.Origin(e.From), e.Detail)
	}
}
