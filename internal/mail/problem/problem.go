// Package problem describes, as data, what keeps a node out of step or needs
// its operator's attention. Code decides by a problem's fields. A problem
// becomes a sentence only to be shown, or to be sent in a node's report.
package problem

import (
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Problem is one thing that is wrong. Its Code says which of the other fields
// are set. Any of its strings may be text from outside.
type Problem struct {
	Code Code

	// Node and Subject say what the problem is about: a node or link, and a
	// path, set, network or area.
	Node    pkt.Address
	Subject string
	// NodeName is what Node is called, if that is known. It is only for display.
	NodeName string

	Count    int    // of the changes, files or records concerned
	Want     int    // what Count should be
	Files    int    // spooled files, besides the changes in Count
	Release  uint64 // the serial of a release
	Percent  int    // how much of that release is here
	Time     time.Time
	Duration time.Duration

	Names  []string  // the files or records concerned, or the first few
	Detail string    // the text of an error, or what another node said
	Causes []Problem // the problems of Node that this one sums up
}

// IsZero reports whether there is no problem.
func (p Problem) IsZero() bool { return p.Code == "" }

// Key identifies a problem at different moments, when its counts may have
// changed. A node's report carries one beside each sentence.
type Key struct {
	Code    Code        `json:"code"`
	Node    pkt.Address `json:"node,omitzero"`
	Subject string      `json:"subject,omitempty"`
}

// Key returns the problem's identity. If only its sentence is known, that is its subject.
func (p Problem) Key() Key {
	if p.Code == Reported {
		return Key{Code: Reported, Subject: p.Detail}
	}
	return Key{Code: p.Code, Node: p.Node, Subject: p.Subject}
}

// FromSentence returns the problem for a sentence that another node or process wrote.
func FromSentence(sentence string) Problem {
	if sentence == "" {
		return Problem{}
	}
	return Problem{Code: Reported, Detail: sentence}
}

// MarshalText returns the sentence, which is the form that JSON output promises.
func (p Problem) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText is FromSentence.
func (p *Problem) UnmarshalText(text []byte) error {
	*p = FromSentence(string(text))
	return nil
}
