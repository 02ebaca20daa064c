// Package heartbeat proves that a network is in step. Each node signs a report
// of what it serves, neighbours pass on the latest of every node, and so any
// node can judge them all. docs/internals/wire-format.md specifies the reports.
//
// A Registry holds the latest report of every node. A Reporter makes this
// node's reports and passes all reports on. Judge turns a snapshot of them into
// verdicts.
package heartbeat

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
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
	// HubEvery replaces Every once a report has crossed another program's hub.
	// It is zero only in the report of an older node.
	HubEvery time.Duration `json:"hub_every_ns,omitempty"`

	// Transient is set if a command made the report, so that none need follow.
	Transient bool `json:"transient,omitempty"`
	// Piggybacked is set if the report was made to go with mail that was being packed.
	Piggybacked bool `json:"piggybacked,omitempty"`
	// Mirrors has the patterns of the areas that the node is configured to mirror
	// or serve. It is nil only in the report of an older node, which does not say.
	Mirrors []string `json:"mirrors,omitzero"`

	// Inviter is the key that may revoke this node's.
	Inviter binkp.Fingerprint `json:"inviter,omitzero"`
	// Revoked is about the nodes that this one has invited, the latest first.
	Revoked []Revocation `json:"revoked,omitempty"`

	State
	// Reached gives, for each publisher, the Time of its latest report that
	// this node has caught up with.
	Reached map[pkt.Address]time.Time `json:"reached,omitempty"`
	// Tail is set in the report of a publisher, unless it is an older node.
	Tail *Tail `json:"tail,omitempty"`

	mirrored route.Areas // Mirrors, as parsed by index

	// These sorted lists of area tags are set by index.
	published []string // the areas that the node publishes
	declined  []string // the areas that all its links refuse
}

// State is the part of a report that is news when it changes.
type State struct {
	// Problems says why the node may not serve all that its Areas count.
	Problems []string `json:"problems,omitempty"`
	// ProblemKeys identifies each of Problems. An older node sends none.
	ProblemKeys []problem.Key `json:"problem_keys,omitempty"`
	// Notes says what else it shows, such as the release of each set.
	Notes []string `json:"notes,omitempty"`
	// Sets has the release of each set as data. An older node sends only Notes.
	Sets  []Served `json:"sets,omitempty"`
	Areas []Area   `json:"areas,omitempty"`
	Links []Link   `json:"links,omitempty"`
}

// Area is the digest of one area.
type Area struct {
	Tag       string `json:"area"`
	Count     int    `json:"count"`
	Sum       uint64 `json:"sum,string"`
	Published bool   `json:"published,omitempty"` // changes to it are entered on this node

	// Newest is set if the area changed within Grace, and Busy if it is still changing.
	Newest *Change `json:"newest,omitempty"`
	Busy   bool    `json:"busy,omitempty"`
	// Meanwhile is set while a set's latest release waits for its start. It is the
	// serial of the one shown, which the digest does not cover, or zero.
	Meanwhile *uint64 `json:"meanwhile,omitempty"`
	// Start is the start time, in Unix seconds, of a set's latest release or of
	// the next timed record.
	Start int64 `json:"start,omitempty"`
	// Pending is set while a set's latest release, which the digest already covers,
	// has yet to arrive in full, or is due and has yet to be shown.
	Pending bool `json:"pending,omitempty"`

	// Last is the newest change of a published area once Newest has lapsed.
	Last *Change `json:"last,omitempty"`
	// Listed has the nodes that the config lists as mirrors of the area.
	Listed []pkt.Address `json:"listed,omitempty"`
	// Includes has the Sum of each publisher that has less in the area, and
	// nothing that this node lacks.
	Includes []uint64 `json:"includes,omitempty"`
	// HasTailOf has the Sum of each other publisher of which this node has the
	// newest changes and no fewer items, with no evidence for the rest.
	HasTailOf []uint64 `json:"has_tail_of,omitempty"`
}

// Change identifies one version of a record, statement or release.
type Change struct {
	Name      change.Name `json:"name"`
	Statement []byte      `json:"statement,omitempty"` // the key that it covers, if it is one
	Rank      []byte      `json:"rank"`
	Time      time.Time   `json:"time,omitzero"` // left out in a Tail
}

// Link is one of the node's links.
type Link struct {
	Address pkt.Address `json:"address"`
	Name    string      `json:"name,omitempty"`
	State   string      `json:"state"`
	ByHand  bool        `json:"by_hand,omitempty"`
	Dials   bool        `json:"dials,omitempty"` // the node calls the link, and so expects it to be up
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
	// Digests is set for an older node, which sends no reports. It is the
	// verdict from comparing digests with that node.
	Digests Verdict `json:"digests,omitempty"`
	// TooOldFor lists the areas of the sets whose latest release is in a tree
	// format that the peer does not read.
	TooOldFor []string `json:"too_old_for,omitempty"`
}

func (r *Report) address() pkt.Address { return r.Addresses[0] }

func (r *Report) hasAddress(address pkt.Address) bool { return slices.Contains(r.Addresses, address) }

// index prepares a new report for binary searches: it sorts the lists, and
// fills in the unexported fields.
func (r *Report) index() {
	r.mirrored, _ = route.ParseAreas(r.Mirrors) // patterns that cannot be parsed match nothing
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
		r.declined = slices.DeleteFunc(r.declined, func(tag string) bool { return !hasTag(link.Refuses, tag) })
	}
}

func hasTag(sorted []string, tag string) bool {
	_, found := slices.BinarySearch(sorted, tag)
	return found
}

// declines reports whether the node's config lets an area in by none of its links.
func (r *Report) declines(tag string) bool { return len(r.Links) == 0 || hasTag(r.declined, tag) }

// mirrors reports whether the node is configured to mirror an area. An older
// node does not say, and is taken to mirror whatever it holds.
func (r *Report) mirrors(tag string) bool {
	if r.isOlder() {
		return r.area(tag).Count > 0 && !change.IsTimedTag(tag)
	}
	return r.mirrored.Match(tag)
}

// isOlder reports whether the node runs a version whose reports have no Mirrors, Tail or Includes.
func (r *Report) isOlder() bool { return r.Mirrors == nil }

// hasTimedRecords reports whether records wait on the node for their start time.
func (r *Report) hasTimedRecords() bool {
	return slices.ContainsFunc(r.Areas, func(a Area) bool { return change.IsTimedTag(a.Tag) && a.Start != 0 })
}

func (r *Report) isPublisher() bool { return len(r.published) > 0 }

// isLeaf reports whether no node gets its mail through this one.
func (r *Report) isLeaf() bool { return len(r.Links) == 1 && len(r.Links[0].Peers) <= 1 }

// isByHand reports whether the node's mail for a link is carried by hand.
func (r *Report) isByHand(link pkt.Address) bool {
	return slices.ContainsFunc(r.Links, func(l Link) bool { return l.ByHand && l.Address == link })
}

// hasPeer reports whether the node exchanges reports with another itself.
func (r *Report) hasPeer(address pkt.Address) bool {
	isIt := func(p Peer) bool { return p.Address == address }
	return slices.ContainsFunc(r.Links, func(l Link) bool { return slices.ContainsFunc(l.Peers, isIt) })
}

// hasPeerBehindHub reports whether the node reaches another through another program's hub.
func (r *Report) hasPeerBehindHub() bool {
	for _, link := range r.Links {
		if slices.ContainsFunc(link.Peers, func(p Peer) bool { return p.Address != link.Address }) {
			return true
		}
	}
	return false
}

// area returns the digest of an area, which is empty if the node has none.
func (r *Report) area(tag string) Area {
	byTag := func(a Area, tag string) int { return strings.Compare(a.Tag, tag) }
	if i, found := slices.BinarySearchFunc(r.Areas, tag, byTag); found {
		return r.Areas[i]
	}
	return Area{Tag: tag}
}

// lastChange returns the area's newest change, or nil if the report does not name it.
func (a Area) lastChange() *Change { return cmp.Or(a.Newest, a.Last) }

// lists reports whether the config of the area's node names another as its mirror.
func (a Area) lists(node *Report) bool { return slices.ContainsFunc(a.Listed, node.hasAddress) }

// isConnected reports whether the built-in mailer has a session with the link.
func (l Link) isConnected() bool { return l.State == "connected" }

// showsEarlier reports whether two nodes wait for a release to start, and the
// first shows an earlier one meanwhile.
func (a Area) showsEarlier(other Area) bool {
	return a.Meanwhile != nil && other.Meanwhile != nil && *a.Meanwhile < *other.Meanwhile
}

func (s *State) hasProblems() bool { return len(s.Problems) > 0 }

func (s *State) isBusy() bool {
	return slices.ContainsFunc(s.Areas, func(a Area) bool { return a.Busy })
}

// hasSameDigests reports whether two states serve the same: they have equal
// areas, and either both have problems or neither has.
func (s *State) hasSameDigests(other *State) bool {
	return s.hasProblems() == other.hasProblems() && slices.EqualFunc(s.Areas, other.Areas, Area.isSameAs)
}

// isSameAs ignores the fields that change while the area does not.
func (a Area) isSameAs(b Area) bool {
	a.Newest = nil
	b.Newest = nil
	a.Last = nil
	b.Last = nil
	a.Includes = nil
	b.Includes = nil
	a.HasTailOf = nil
	b.HasTailOf = nil
	return reflect.DeepEqual(a, b)
}

// hasSameDetails reports whether two states read the same but for their areas.
func (s *State) hasSameDetails(other *State) bool {
	showsSame := slices.Equal(s.Notes, other.Notes) && slices.Equal(s.Sets, other.Sets)
	return showsSame && slices.Equal(s.Problems, other.Problems) && s.hasSameLinks(other)
}

// hasSameLinks compares the printed forms, in which a nil list equals an empty one.
func (s *State) hasSameLinks(other *State) bool {
	return fmt.Sprint(s.Links) == fmt.Sprint(other.Links)
}

// isNews reports whether a node's next report should be passed on at once. It
// need not be if it only shows a steady stream of changes, or a backlog, at a
// later moment.
func isNews(before, after *Report) bool {
	if isStillBehind(before, after) {
		return false
	}
	if len(after.Reached) > len(before.Reached) || !before.hasSameDetails(&after.State) {
		return true
	}
	isStream := before.isBusy() && after.isBusy()
	return !isStream && (!before.hasSameDigests(&after.State) || after.includesMore(before))
}

// isStillBehind reports whether a node has the same problems as before, with
// other counts at most. No verdict changes then, unless it is a publisher, whose
// digests the other nodes are compared with.
func isStillBehind(before, after *Report) bool {
	if !after.hasProblems() || after.isPublisher() {
		return false
	}
	isKeyed := len(after.ProblemKeys) > 0
	return isKeyed && slices.Equal(before.ProblemKeys, after.ProblemKeys) && before.hasSameLinks(&after.State)
}

// runsOverlap reports whether two reports come from runs that were alive at once.
func runsOverlap(a, b *Report) bool {
	return a.Run != b.Run && a.Time.After(b.Started) && b.Time.After(a.Started)
}
