package audit

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// Verdict is what was found of one copy, or the worst found on a server.
type Verdict uint8

// The verdicts, from best to worst.
const (
	InStep Verdict = iota
	Expired
	Stale
	Differing
	Missing
	BadSignature
	Unreachable
)

func (v Verdict) String() string {
	return [...]string{"in step", "expired", "stale", "differing", "missing", "bad signature", "unreachable"}[v]
}

// MarshalText returns the verdict's words.
func (v Verdict) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// Role is a reason for which the records send a Player to a server.
type Role string

// The roles of a server.
const (
	Primary      Role = "primary"
	B            Role = "B"
	LookupServer Role = "lookup"
)

// Report is the result for one network. The JSON form is a contract.
type Report struct {
	Network  fnsl.Network `json:"network"`
	InStep   bool         `json:"in_step"`
	Servers  []Server     `json:"servers"` // in the order in which a Player meets them
	Warnings []string     `json:"warnings"`
}

// Server is the result for one host and port.
type Server struct {
	Address  string    `json:"server"`
	Roles    []Role    `json:"roles"`
	Verdict  Verdict   `json:"verdict"`
	Checked  int       `json:"checked"`
	Findings []BadCopy `json:"findings"` // the worst first
}

// A BadCopy is a server's copy of a record that is not in step. Its detail may
// quote the server.
type BadCopy struct {
	Record  fnsl.Name `json:"record"`
	URL     string    `json:"url"`
	Verdict Verdict   `json:"verdict"`
	Detail  string    `json:"detail"`
}

func (na *networkAudit) report(network fnsl.Network) Report {
	r := Report{Network: network, InStep: true}
	for _, p := range na.probes {
		server := r.server(p.server())
		if !slices.Contains(server.Roles, p.role) {
			server.Roles = append(server.Roles, p.role)
		}
		f := na.judge(p)
		// Checked counts records, so a correct "not found" for the nonexistent address
		// counts only if the server was asked for nothing else.
		if !p.nonexistent || f.verdict != InStep || server.Checked == 0 {
			server.Checked++
		}
		if f.verdict != InStep {
			r.InStep = false
			server.Verdict = max(server.Verdict, f.verdict)
			server.Findings = append(server.Findings, BadCopy{
				Record:  p.name,
				URL:     p.url(),
				Verdict: f.verdict,
				Detail:  f.detail,
			})
		}
	}
	for _, server := range r.Servers {
		slices.SortStableFunc(server.Findings, func(a, b BadCopy) int { return cmp.Compare(b.Verdict, a.Verdict) })
	}
	r.Warnings = append([]string{}, na.warnings...)
	return r
}

// server returns the row for an address, adding it if it is new.
func (r *Report) server(address string) *Server {
	i := slices.IndexFunc(r.Servers, func(s Server) bool { return s.Address == address })
	if i < 0 {
		i = len(r.Servers)
		r.Servers = append(r.Servers, Server{Address: address, Findings: []BadCopy{}})
	}
	return &r.Servers[i]
}

// WriteText writes a summary line, which is what Nagios shows, then a row for
// each server and the warnings.
func (r *Report) WriteText(w io.Writer) error {
	good := 0
	for _, server := range r.Servers {
		if server.Verdict == InStep {
			good++
		}
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s: %d of %d servers in step\n", r.Network, good, len(r.Servers))
	fmt.Fprintln(table, "SERVER\tROLE\tVERDICT\tDETAIL")
	for _, server := range r.Servers {
		roles := make([]string, len(server.Roles))
		for i, role := range server.Roles {
			roles[i] = string(role)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n",
			printable.Line(server.Address), strings.Join(roles, ", "), server.Verdict, printable.Line(server.detail()))
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(table, "warning:", printable.Line(warning))
	}
	return table.Flush()
}

func (s *Server) detail() string {
	if len(s.Findings) == 0 {
		return fmt.Sprintf("%d checked", s.Checked)
	}
	worst := s.Findings[0]
	return fmt.Sprintf("%d of %d at fault; %s: %s", len(s.Findings), s.Checked, worst.Record, worst.Detail)
}
