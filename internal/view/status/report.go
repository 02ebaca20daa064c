// Package status describes the state of a node: the answer to "is it in step,
// and if not, why?". The JSON form is a contract.
package status

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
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

	// InStep is true when Problems is empty.
	InStep  bool              `json:"in_step"`
	Verdict heartbeat.Verdict `json:"verdict"`
	// Settling is set while changes are on their way that are not yet overdue.
	Settling bool `json:"settling"`
	// Filling is set until a new or restored store has caught up.
	Filling bool `json:"filling"`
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

	Waiting      int `json:"waiting"`       // records ahead of their certificate
	Unfinished   int `json:"unfinished"`    // split records that lack a part
	SetAside     int `json:"set_aside"`     // items that "fnsrelay bad" lists
	Expired      int `json:"expired"`       // records past their EXPIRATION
	ExpiringSoon int `json:"expiring_soon"` // within ExpiryWarning

	Due *Due `json:"due,omitempty"`

	FailedLogins uint64 `json:"failed_logins"` // callers turned away since the start or the last reload

	Totals   Totals  `json:"totals"`
	Changes  []Event `json:"recent_changes"`  // newest first
	Refusals []Event `json:"recent_refusals"` // newest first
}

// Due is the records that were sent ahead, and wait for their time.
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
	Down      LinkState = "down" // the last call or session failed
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
	// Disagreement says what the last comparison of digests found amiss.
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

// Mirror is the state of one mirror directory.
type Mirror mirror.State

// Source is the state of one source directory.
type Source source.State

// Totals counts since the store was made.
type Totals = store.Totals

// Event is a recent change or refusal.
type Event = store.Event
