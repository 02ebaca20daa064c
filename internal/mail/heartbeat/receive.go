package heartbeat

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// message carries reports to a neighbour. It is sent as a receipt that nobody
// asked for, because an older node ignores those in silence.
type message struct {
	Reports [][]byte `json:"reports"`
	// ViaHub has the indexes, in rising order, of the reports that have ViaHub.
	ViaHub []int `json:"via_hub,omitempty"`
}

func (m *message) add(sealed []byte, viaHub bool) {
	if viaHub {
		m.ViaHub = append(m.ViaHub, len(m.Reports))
	}
	m.Reports = append(m.Reports, sealed)
}

// Handle takes the reports in a message, and returns how many it had. A report
// that cannot be used is dropped, not set aside, since the next one replaces it.
func (r *Registry) Handle(in netmail.Message) (count int, err error) {
	content, err := netmail.Open[message](in)
	if err != nil || len(content.Reports) == 0 {
		return 0, err
	}
	return len(content.Reports), r.take(content, in.From, in.Link)
}

// take considers the reports that a node has sent by a link.
func (r *Registry) take(content message, from, link pkt.Address) error {
	entries := r.decode(content, from, link)

	r.mu.Lock()
	defer r.mu.Unlock()
	membersBefore := len(r.members)
	r.acceptLinked(entries, from)
	r.applyRevocations()
	r.noteSender(from, link)
	r.wakeSender()
	if len(r.members) == membersBefore {
		return nil
	}
	return r.flush()
}

// decode returns the readable reports of other nodes.
func (r *Registry) decode(content message, from, link pkt.Address) []*entry {
	const maxReports = 2 * maxNodes // a latest report and a rival of each
	var entries []*entry
	for i, sealed := range content.Reports[:min(len(content.Reports), maxReports)] {
		report, err := read(sealed)
		if err != nil || r.isOwn(report.address()) {
			continue
		}
		e := &entry{Sealed: sealed, At: r.now(), From: from, Link: link, report: report}
		_, e.ViaHub = slices.BinarySearch(content.ViaHub, i)
		entries = append(entries, e)
	}
	return entries
}

// acceptLinked considers the reports of the sender, and of the nodes that the
// config or an accepted report names. A node that nobody links to is ignored.
// One report may name the node of another, so this repeats until none does.
func (r *Registry) acceptLinked(entries []*entry, sender pkt.Address) {
	known := r.knownAddresses()
	known[sender] = true
	isKnown := func(address pkt.Address) bool { return known[address] }
	for {
		var left []*entry
		for _, e := range entries {
			if !slices.ContainsFunc(e.report.Addresses, isKnown) {
				left = append(left, e)
			} else if r.accept(e) {
				addPeers(known, e.report)
			}
		}
		if len(left) == len(entries) {
			return
		}
		entries = left
	}
}

// knownAddresses returns the addresses that the config or some report names.
func (r *Registry) knownAddresses() map[pkt.Address]bool {
	known := map[pkt.Address]bool{}
	for _, address := range r.settings.Expected {
		known[address] = true
	}
	for address, m := range r.members {
		known[address] = true
		if m.hasReported() {
			addPeers(known, m.Latest.report)
		}
	}
	return known
}

func addPeers(known map[pkt.Address]bool, report *Report) {
	for _, link := range report.Links {
		for _, peer := range link.Peers {
			known[peer.Address] = true
		}
	}
}

// noteSender records the link by which a node sends reports, and so takes them.
func (r *Registry) noteSender(from, link pkt.Address) {
	const maxSenders = 256 // a link itself is always recorded
	if _, m := r.find(from); !m.hasReported() {
		return
	}
	if len(r.state.Senders) < maxSenders || from == link {
		r.state.Senders[from] = link
	}
}

// accept keeps a report if it is genuine and new. It reports whether that has
// become its node's latest report. One under another key than the node's own is
// kept as its rival instead, unless the config pins that key.
func (r *Registry) accept(e *entry) bool {
	address := e.report.address()
	m := cmp.Or(r.members[address], &member{})
	pinned, allowed := r.checkPins(m, e)
	if !allowed {
		return false
	}
	isRival := m.hasReported() && !m.Latest.signer().Equal(e.signer()) && !pinned
	last := m.Latest
	if isRival {
		last = m.Rival
	}
	isDuplicate := last != nil && bytes.Equal(last.Sealed, e.Sealed)
	isForgotten := !e.report.Time.After(m.Forgotten)
	if isDuplicate || isForgotten || !r.hasRoom(e, last) || !hasValidSignature(e.Sealed) {
		return false
	}

	now := r.now()
	if last != nil && last.signer().Equal(e.signer()) {
		if runsOverlap(last.report, e.report) && e.isFresh(now) && last.isFresh(now) {
			m.Twins = e.At
			r.hasNews = true
			r.dirty[address] = true
		}
		if e.report.Serial <= last.report.Serial {
			return false
		}
	}
	if isRival && !e.isFresh(now) && e.report.Time.Before(m.Latest.report.Time) {
		return false // it is a replay of what the node said under a former key
	}

	isNewRun := last == nil || last.report.Run != e.report.Run
	if last != nil && e.ViaHub {
		// Otherwise two nodes that are run by commands would answer each other for ever.
		isNewRun = hasRestarted(last.report, e.report)
	}
	if isNewRun && e.report.hasAddress(e.From) {
		delete(r.state.Sent, e.From) // the sender has restarted, and may have lost what it was sent
	}
	r.register(m, e, last)
	if e.report.isPublisher() && r.state.Reached[address].IsZero() {
		r.newPublisher.Store(true)
	}
	if isRival {
		m.Rival = e
		return false
	}
	m.Latest = e
	// A rival is dropped once it has gone quiet while the node itself still reports.
	rivalIsGone := m.Rival != nil && !m.Rival.isFresh(now) && e.report.Time.After(m.Rival.At)
	if pinned || rivalIsGone {
		m.Rival = nil
	}
	return true
}

// checkPins says whether the report's key is pinned for its node, and whether
// the pins allow that key every address that the report claims.
func (r *Registry) checkPins(m *member, e *entry) (pinned, allowed bool) {
	for _, claimed := range e.report.Addresses {
		hasPin, matches := r.settings.Policy.CheckPin(claimed, e.signer())
		if hasPin && !matches {
			return false, false
		}
		// Only the pin of an address that the node already has counts. Otherwise a
		// pinned link could speak for any node, by adding its own address.
		isEstablished := claimed == e.report.address() || m.hasAddress(claimed)
		if hasPin && isEstablished {
			pinned = true
		}
	}
	return pinned, true
}

// hasRestarted is false between two commands, although each has a Run of its own.
func hasRestarted(before, after *Report) bool {
	areCommands := before.Piggybacked && after.Piggybacked
	return before.Run != after.Run && !areCommands
}

// register numbers a report that is about to replace last, which may be nil,
// and marks its member for saving.
func (r *Registry) register(m *member, e, last *entry) {
	r.state.Sequence++
	e.Sequence = r.state.Sequence
	e.News = r.state.Sequence
	if last != nil && !hasRestarted(last.report, e.report) && !isNews(last.report, e.report) {
		e.News = last.News
	}
	// The next heartbeat through a hub is too far off to make up for a crash.
	if e.News == e.Sequence || e.ViaHub {
		r.hasNews = true
	}
	address := e.report.address()
	m.Forgotten = time.Time{}
	r.members[address] = m
	r.dirty[address] = true
}
