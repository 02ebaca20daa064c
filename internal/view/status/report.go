// Package status describes the state of a node: the answer to "is it in step,
// and if not, why?". Diagnose finds a node's own problems, heartbeat.Judge
// gives the verdict, and the rest of this package words both for a terminal and
// for the status page. The JSON form of a Report is a contract.
package status

import (
	"cmp"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Report is everything that a node knows about itself. Reasons, errors and
// file names in it may be text from outside.
type Report struct {
	Addresses []pkt.Address `json:"addresses"`
	Name      string        `json:"name,omitempty"`
	Version   string        `json:"version"`
	Time      time.Time     `json:"time"`
	Running   bool          `json:"running"`
	Started   time.Time     `json:"started,omitzero"`

	// ShowJudgement sets InStep, Verdict, Settling, Unhealthy, Problems, Warnings
	// and Nodes. InStep is true when Problems is empty.
	InStep  bool              `json:"in_step"`
	Verdict heartbeat.Verdict `json:"verdict"`
	// Settling is set while changes are on their way that are not yet overdue.
	Settling bool `json:"settling"`
	// Filling is set while the store is bootstrapping: it is new or restored,
	// and has not caught up yet.
	Filling bool `json:"filling"`
	// Unhealthy says why users should not be sent to this node. It is empty if they may be.
	Unhealthy string `json:"unhealthy,omitempty"`
	// Problems says why the node or a neighbour may lack something.
	Problems []string `json:"problems"`
	// Warnings lists what needs a look but keeps nothing out of step.
	Warnings []string `json:"warnings"`

	// Notes says what the node shows besides records, for the other nodes to see.
	Notes []string `json:"notes,omitempty"`

	Nodes   []Node   `json:"nodes"` // this one first
	Links   []Link   `json:"links"`
	Mirrors []Mirror `json:"mirrors"`
	Sources []Source `json:"sources"`
	Areas   []Area   `json:"areas"`
	Sets    []Set    `json:"sets,omitempty"`

	Waiting      int `json:"waiting"`       // records that await their certificate
	Unfinished   int `json:"unfinished"`    // split records that lack a part
	SetAside     int `json:"set_aside"`     // items that "fnsrelay bad" lists
	Expired      int `json:"expired"`       // records past their EXPIRATION
	ExpiringSoon int `json:"expiring_soon"` // within ExpiryWarning

	Due *Due `json:"due,omitempty"`

	FailedLogins uint64 `json:"failed_logins"` // callers rejected since the start or the last reload

	Totals   Totals  `json:"totals"`
	Changes  []Event `json:"recent_changes"`  // newest first
	Refusals []Event `json:"recent_refusals"` // newest first
}

// ShowJudgement fills in the verdicts, and words their problems as sentences.
func (r *Report) ShowJudgement(j heartbeat.Judgement) {
	r.Verdict = j.Verdict
	r.InStep = j.Verdict == heartbeat.InStep
	r.Settling = j.Settling
	r.Unhealthy = j.Unhealthy.String()
	r.Nodes = j.Nodes
	for i := range r.Links {
		link := &r.Links[i]
		link.Name = cmp.Or(link.Name, r.NameOf(link.Address))
		if r.Running && link.State == Idle && r.hasFallenSilent(link.Address) {
			link.State = Down
		}
	}
	self := &r.Nodes[0]
	self.Problem = r.withName(self.Problem)
	r.Problems = r.sentences(j.Problems)
	r.Warnings = r.sentences(j.Warnings)
}

// hasFallenSilent reports whether the node at an address has stopped reporting.
// If it is the one that calls, no failed call shows here that it has gone.
func (r *Report) hasFallenSilent(address pkt.Address) bool {
	return slices.ContainsFunc(r.Nodes, func(n Node) bool {
		return n.HasFallenSilent() && n.Report != nil && slices.Contains(n.Report.Addresses, address)
	})
}

// HasOnlySets reports whether the node has sets, and nothing to do with records.
func (r *Report) HasOnlySets() bool {
	hasRecords := len(r.Areas) > 0 || len(r.Mirrors) > 0 || len(r.Sources) > 0
	return len(r.Sets) > 0 && !hasRecords
}

// sentences never returns nil, so that an empty list is [] in JSON.
func (r *Report) sentences(problems []problem.Problem) []string {
	all := []string{}
	for _, p := range problems {
		all = append(all, r.withName(p).String())
	}
	return all
}

func (r *Report) withName(p problem.Problem) problem.Problem {
	p.NodeName = cmp.Or(p.NodeName, r.NameOf(p.Node))
	return p
}

// Due counts the timed records that wait for their time.
type Due struct {
	Count int       `json:"count"`
	First string    `json:"first"`
	At    time.Time `json:"at"` // of the first
}

// ExpiryWarning is how far ahead a report counts records as soon to expire.
const ExpiryWarning = 30 * 24 * time.Hour

// LinkState says whether mail can move over a link.
type LinkState string

// The states of a link.
const (
	Connected LinkState = "connected"
	Down      LinkState = "down" // the last call or session failed, or the neighbour has fallen silent
	Idle      LinkState = "idle" // between sessions, not yet called, or worked by hand or by another mailer
)

// Link is the state of one neighbour.
type Link struct {
	Address pkt.Address `json:"address"`
	Name    string      `json:"name,omitempty"`
	State   LinkState   `json:"state"`
	TLS     bool        `json:"tls"`

	// Backlog counts changes not yet packed. It is an upper bound when it is
	// in the tens of thousands.
	Backlog      int       `json:"backlog"`
	SpooledFiles int       `json:"spooled_files"`
	SpooledBytes int64     `json:"spooled_bytes"`
	Netmail      int       `json:"queued_netmail"`
	OldestUnsent time.Time `json:"oldest_unsent,omitzero"`

	LastSession   time.Time `json:"last_session,omitzero"`
	LastError     string    `json:"last_error,omitempty"`
	LastErrorAt   time.Time `json:"last_error_at,omitzero"`
	LastAgreement time.Time `json:"last_agreement,omitzero"`
	// Disagreement says what the last comparison of digests found wrong.
	Disagreement string `json:"disagreement,omitempty"`

	// Twins names two hosts that both log in as this link.
	Twins string `json:"twins,omitempty"`

	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
}

// Area counts the records of one kind in one network.
type Area struct {
	Network   fnsl.Network `json:"network"`
	Kind      fnsl.Kind    `json:"kind"`
	Records   int          `json:"records"`
	FormerKey int          `json:"former_key"` // of Records, those under a key that is no longer current
	Withdrawn int          `json:"withdrawn"`
}

// Network sums the areas of one network.
type Network struct {
	Name      fnsl.Network
	ByKind    []int // in the order of fnsl.Kinds
	Withdrawn int
	FormerKey int
}

// Networks returns the report's areas as one row for each network.
func (r *Report) Networks() []Network {
	kinds := fnsl.Kinds()
	var networks []Network
	for _, area := range r.Areas {
		i := slices.IndexFunc(networks, func(n Network) bool { return n.Name == area.Network })
		if i < 0 {
			i = len(networks)
			networks = append(networks, Network{Name: area.Network, ByKind: make([]int, len(kinds))})
		}
		networks[i].ByKind[slices.Index(kinds, area.Kind)] = area.Records
		networks[i].Withdrawn += area.Withdrawn
		networks[i].FormerKey += area.FormerKey
	}
	return networks
}

// Node is the verdict on one node of the network.
type Node = heartbeat.Node

// Mirror is the state of one mirror directory.
type Mirror mirror.State

// Source is the state of one source directory.
type Source source.State

// Totals counts since the store was made.
type Totals = store.Totals

// Event is a recent change or refusal.
type Event = store.Event
