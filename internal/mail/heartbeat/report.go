// Package heartbeat proves that a network is in step. Each node signs a report
// of what it serves, neighbours pass on the latest of every node, and so any
// node can judge them all. docs/wire-format.md specifies the reports.
package heartbeat

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Report is what a node says of itself. All its text is text from outside.
type Report struct {
	Addresses []pkt.Address `json:"addresses"` // the main one first
	Name      string        `json:"name,omitempty"`
	Version   string        `json:"version"`

	// Run is random for each start, which was at Started. Serial orders a
	// node's reports, even if its clock is set back.
	Run     string        `json:"run"`
	Started time.Time     `json:"started"`
	Serial  uint64        `json:"serial"`
	Time    time.Time     `json:"time"`
	Every   time.Duration `json:"every_ns"`

	State
	// Reached gives, for each publisher, the Time of its latest report that
	// this node has caught up with.
	Reached map[pkt.Address]time.Time `json:"reached,omitempty"`

	// Set by index.
	published []string // the tags of those areas
	declined  []string // what every link refuses
}

// State is the part of a report that is news when it changes.
type State struct {
	// Problems says why the node may not serve all that its Areas count.
	Problems []string `json:"problems,omitempty"`
	// Notes says what else it shows, such as the release of each set.
	Notes []string `json:"notes,omitempty"`
	Areas []Area   `json:"areas,omitempty"`
	Links []Link   `json:"links,omitempty"`
}

// Area is the digest of one area.
type Area struct {
	Tag       string `json:"area"`
	Count     int    `json:"count"`
	Sum       uint64 `json:"sum,string"`
	Published bool   `json:"published,omitempty"` // changes to it are entered on this node

	// Newest is set if the area changed a moment ago, and Busy if it still does.
	Newest *Change `json:"newest,omitempty"`
	Busy   bool    `json:"busy,omitempty"`
	// Meanwhile is set while a set's latest release waits for its start. It is the
	// serial of the one shown, which the digest does not cover, or zero.
	Meanwhile *uint64 `json:"meanwhile,omitempty"`
}

// Change is a version that a node can be asked to have.
type Change struct {
	Name      change.Name `json:"name"`
	Statement []byte      `json:"statement,omitempty"` // the key that it covers, if it is one
	Rank      []byte      `json:"rank"`
	Time      time.Time   `json:"time"`
}

// Link is one of the node's links.
type Link struct {
	Address pkt.Address `json:"address"`
	Name    string      `json:"name,omitempty"`
	State   string      `json:"state"`
	ByHand  bool        `json:"by_hand,omitempty"`
	Peers   []Peer      `json:"peers,omitempty"`
	// Withholds and Refuses list the areas that the config keeps from going out
	// and from coming in.
	Withholds []string `json:"withholds,omitempty"`
	Refuses   []string `json:"refuses,omitempty"`
}

// Peer is an fnsrelay node at or behind a link.
type Peer struct {
	Address      pkt.Address `json:"address"`
	Disagreement string      `json:"disagreement,omitempty"`
	// Digests is the verdict on a node that is too old to report.
	Digests Verdict `json:"digests,omitempty"`
}

func (r *Report) address() pkt.Address { return r.Addresses[0] }

// index prepares a new report for being searched for every node and area: it
// sorts the lists, and fills in published and declined.
func (r *Report) index() {
	slices.SortStableFunc(r.Areas, func(a, b Area) int { return strings.Compare(a.Tag, b.Tag) })
	for _, a := range r.Areas {
		if a.Published {
			r.published = append(r.published, a.Tag)
		}
	}
	for i, link := range r.Links {
		slices.Sort(link.Withholds)
		slices.Sort(link.Refuses)
		if i == 0 {
			r.declined = slices.Clone(link.Refuses)
		}
		r.declined = slices.DeleteFunc(r.declined, func(tag string) bool { return !lists(link.Refuses, tag) })
	}
}

func lists(sorted []string, tag string) bool {
	_, found := slices.BinarySearch(sorted, tag)
	return found
}

func (r *Report) declines(tag string) bool { return len(r.Links) == 0 || lists(r.declined, tag) }
func (r *Report) publishes() bool          { return len(r.published) > 0 }

func (r *Report) area(tag string) Area {
	if i, found := slices.BinarySearchFunc(r.Areas, tag, func(a Area, tag string) int { return strings.Compare(a.Tag, tag) }); found {
		return r.Areas[i]
	}
	return Area{Tag: tag}
}

// showsEarlier reports whether two nodes wait for a release, and the first shows
// an earlier one meanwhile.
func (a Area) showsEarlier(other Area) bool {
	return a.Meanwhile != nil && other.Meanwhile != nil && *a.Meanwhile < *other.Meanwhile
}

func (s *State) isBusy() bool {
	return slices.ContainsFunc(s.Areas, func(a Area) bool { return a.Busy })
}

// digests is the State without what only time changes, and without its texts.
func (s *State) digests() string {
	text := fmt.Append(nil, len(s.Problems) > 0)
	for _, a := range s.Areas {
		if text = fmt.Append(text, a.Tag, a.Count, a.Sum, a.Published, a.Busy); a.Meanwhile != nil {
			text = fmt.Append(text, " ", *a.Meanwhile)
		}
	}
	return string(text)
}

func (s *State) texts() string { return fmt.Sprint(s.Problems, s.Notes, s.Links) }
