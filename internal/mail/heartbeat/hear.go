package heartbeat

import (
	"bytes"
	"cmp"
	"reflect"
	"regexp"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// letter carries reports to a neighbour, as a receipt that nobody asked for:
// the first release passes over such a one in silence.
type letter struct {
	Reports [][]byte `json:"reports"`
}

// Handle takes the reports in a letter, and returns how many it had.
func (r *Registry) Handle(in netmail.Message) (count int, err error) {
	content, err := netmail.Open[letter](in)
	if err != nil || len(content.Reports) == 0 {
		return 0, err
	}
	// What cannot be used is dropped, not set aside: the next report replaces it.
	var strangers []*heard
	for _, sealed := range content.Reports[:min(len(content.Reports), 2*maxNodes)] {
		if report, err := read(sealed); err == nil && !slices.Contains(r.Addresses, report.address()) {
			strangers = append(strangers, &heard{Sealed: sealed, At: r.now(), From: in.From, Link: in.Link, report: report})
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	named, nodes := r.named(), len(r.members)
	named[in.From] = true
	for before := 0; before != len(strangers); {
		before = len(strangers)
		strangers = slices.DeleteFunc(strangers, func(h *heard) bool {
			if !slices.ContainsFunc(h.report.Addresses, func(a pkt.Address) bool { return named[a] }) {
				return false
			}
			if r.hear(h) {
				addPeers(named, h.report)
			}
			return true
		})
	}
	const maxSenders = 256
	if _, m := r.find(in.From); m != nil && m.Latest != nil && (len(r.Senders) < maxSenders || in.From == in.Link) {
		r.Senders[in.From] = in.Link
	}
	if len(r.members) != nodes {
		err = r.flush()
	}
	return len(content.Reports), err
}

// named returns the addresses that the config or some report speaks of. A node
// that nobody links to is not listened to.
func (r *Registry) named() map[pkt.Address]bool {
	named := map[pkt.Address]bool{}
	for _, address := range r.Expected {
		named[address] = true
	}
	for address, m := range r.members {
		if named[address] = true; m.Latest != nil {
			addPeers(named, m.Latest.report)
		}
	}
	return named
}

func addPeers(named map[pkt.Address]bool, report *Report) {
	for _, link := range report.Links {
		for _, peer := range link.Peers {
			named[peer.Address] = true
		}
	}
}

// hear reports whether h has become its node's latest report.
func (r *Registry) hear(h *heard) bool {
	address, pinned := h.report.address(), false
	m := cmp.Or(r.members[address], &member{})
	for _, claimed := range h.report.Addresses {
		hasPin, matches := r.Pin(claimed, signerOf(h.Sealed))
		if hasPin && !matches {
			return false
		}
		// Or a pinned link could speak for any node, by adding its own address.
		pinned = pinned || hasPin && (claimed == address || m.Latest != nil && slices.Contains(m.Latest.report.Addresses, claimed))
	}
	slot := &m.Latest
	if m.Latest != nil && !signerOf(m.Latest.Sealed).Equal(signerOf(h.Sealed)) && !pinned {
		slot = &m.Rival
	}
	last := *slot
	if last != nil && bytes.Equal(last.Sealed, h.Sealed) || !h.report.Time.After(m.Forgotten) || !r.hasRoom(h, last) || !isGenuine(h.Sealed) {
		return false
	}
	sameKey := last != nil && signerOf(last.Sealed).Equal(signerOf(h.Sealed))
	if sameKey && overlap(last.report, h.report) && r.isFresh(h) && r.isFresh(last) {
		m.Twins, r.dirty[address] = h.At, true
	}
	// A replay of what a node said under a former key is no rival.
	if sameKey && h.report.Serial <= last.report.Serial || slot == &m.Rival && !r.isFresh(h) && h.report.Time.Before(m.Latest.report.Time) {
		return false
	}
	if h.From == address || slices.Contains(h.report.Addresses, h.From) {
		if last == nil || last.report.Run != h.report.Run {
			delete(r.Sent, h.From) // it may have lost what it was sent
		}
	}
	r.keep(m, slot, h)
	if h.report.publishes() && r.Reached[address].IsZero() {
		r.stirred.Store(true)
	}
	if slot == &m.Latest && m.Rival != nil && (pinned || !r.isFresh(m.Rival) && h.report.Time.After(m.Rival.At)) {
		m.Rival = nil // the node itself is still there, and the other has gone quiet
	}
	return slot == &m.Latest
}

func (r *Registry) keep(m *member, slot **heard, h *heard) {
	r.Sequence++
	h.Sequence, h.News = r.Sequence, r.Sequence
	if last := *slot; last != nil && last.report.Run == h.report.Run && !isNews(last.report, h.report) {
		h.News = last.News
	}
	address := h.report.address()
	*slot, m.Forgotten, r.members[address], r.dirty[address] = h, time.Time{}, m, true
}

// isNews is false between two moments of one steady stream, or of one backlog.
func isNews(before, after *Report) bool {
	return !isStillBehind(before, after) && (len(after.Reached) > len(before.Reached) ||
		before.texts() != after.texts() || before.digests() != after.digests() && (!before.isBusy() || !after.isBusy()))
}

// isStillBehind reports whether a node has the same problems with other figures.
// No verdict changes then, unless others are held against its digests.
func isStillBehind(before, after *Report) bool {
	alike := func(a, b string) bool { return figures.ReplaceAllString(a, "") == figures.ReplaceAllString(b, "") }
	return len(after.Problems) > 0 && !after.publishes() && slices.EqualFunc(before.Problems, after.Problems, alike) &&
		reflect.DeepEqual(before.Links, after.Links)
}

var figures = regexp.MustCompile(`\d`)

// overlap reports whether two runs were alive at once.
func overlap(a, b *Report) bool {
	return a.Run != b.Run && a.Time.After(b.Started) && b.Time.After(a.Started)
}
