package heartbeat

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Verdict says whether a node serves what was published.
type Verdict string

// The verdicts.
const (
	InStep  Verdict = "in step" // there is recent evidence of it
	Behind  Verdict = "behind"  // there is evidence of a difference
	Unknown Verdict = "unknown" // there is no recent evidence
)

// Missed is how many reports, or comparisons of digests, a node may miss.
const Missed = 3

// Node is the verdict on one node. The JSON form is a contract.
type Node struct {
	Address pkt.Address `json:"address"`
	Name    string      `json:"name,omitempty"`
	Version string      `json:"version,omitempty"`
	Verdict Verdict     `json:"verdict"`
	// Lag is zero if the node has all that the publishers have. Otherwise it is
	// the age of their newest report that it had caught up with.
	Lag       float64   `json:"lag_seconds"`
	LastHeard time.Time `json:"last_heard,omitzero"`
	Problem   string    `json:"problem,omitempty"`

	Self      bool `json:"self,omitempty"`
	Publisher bool `json:"publisher,omitempty"`
	Neighbour bool `json:"neighbour,omitempty"`
	// ByHand is set if word of the node comes, or would come, only on a stick.
	ByHand bool `json:"by_hand,omitempty"`
	// Without lists the areas that it does not get, on purpose.
	Without []string `json:"without_areas,omitempty"`
	// Settling is set while it is in step only because changes are on their way.
	Settling bool    `json:"settling,omitempty"`
	Report   *Report `json:"report,omitempty"`
}

func (n *Node) find(verdict Verdict, format string, args ...any) {
	if n.Verdict == InStep {
		n.Verdict, n.Problem, n.Settling = verdict, fmt.Sprintf(format, args...), false
	}
}

// age goes by the report's own time too, so that no replay makes it recent.
func (r *Registry) age(h *heard) time.Duration {
	return max(r.now().Sub(h.At), r.now().Sub(h.report.Time))
}

func (r *Registry) isFresh(h *heard) bool {
	life := Missed * h.report.Every
	return r.age(h) < life && h.report.Time.Sub(h.At) < life
}

// Nodes judges every node: this one first, and the rest by address.
func (r *Registry) Nodes() ([]Node, error) {
	own, err := r.current()
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	w := r.network(own)
	var nodes []Node
	for _, h := range w.all {
		nodes = append(nodes, r.judge(w, h))
	}
	r.hearComplaints(w, nodes)
	nodes = append(nodes, r.silent(w)...)
	slices.SortFunc(nodes[1:], func(a, b Node) int { return a.Address.Compare(b.Address) })
	for i := range nodes[1:] {
		nodes[1+i].place(own)
	}
	return nodes, nil
}

// place says how a node is linked to this one.
func (n *Node) place(own *Report) {
	for _, link := range own.Links {
		for _, peer := range link.Peers {
			if peer.Address != n.Address && (n.Report == nil || !slices.Contains(n.Report.Addresses, peer.Address)) {
				continue
			}
			if n.Neighbour, n.ByHand = true, n.ByHand || link.ByHand; peer.Address == link.Address {
				n.Name = cmp.Or(link.Name, n.Name)
			}
		}
	}
}

func (r *Registry) judge(w *network, h *heard) Node {
	report, own := h.report, w.all[0].report
	n := Node{Address: report.address(), Name: report.Name, Version: report.Version, Verdict: InStep,
		LastHeard: r.now().Add(-r.age(h)), Self: report == own, Publisher: report.publishes(), ByHand: cameByHand(own, h), Report: report}
	if m := r.members[n.Address]; !n.Self {
		if m.Rival != nil {
			n.find(Unknown, "it now reports under another key; if it was set up anew, run \"fnsrelay nodes forget %s\" to accept that", n.Address)
		}
		if other := r.contender(n.Address, signerOf(h.Sealed)); other != nil {
			n.find(Unknown, "%s has this address too, under another key; give it to one of them, and run \"fnsrelay nodes forget\" on one that is gone", other.address())
		}
		if r.now().Sub(m.Twins) < Missed*report.Every {
			n.find(Unknown, "two machines report under this address and key; stop one, or give it its own")
		}
		if ahead := report.Time.Sub(h.At); ahead >= Missed*report.Every {
			n.find(Unknown, "its clock is %s ahead, so its reports cannot be dated", ahead.Round(time.Second))
		}
		if !r.isFresh(h) {
			n.find(Unknown, "no report since %s", n.LastHeard.UTC().Format(time.DateTime+" MST"))
		}
	}
	if len(report.Problems) > 0 {
		n.find(Behind, "%s", strings.Join(report.Problems, "; "))
	}
	r.compare(w, h, &n)
	return n
}

// hearComplaints holds against each node what its neighbours' digests have shown.
func (r *Registry) hearComplaints(w *network, nodes []Node) {
	for _, other := range w.all {
		for _, link := range other.report.Links {
			for _, peer := range link.Peers {
				if accused := w.byAddress[peer.Address]; accused != nil && peer.Disagreement != "" && r.isFresh(other) {
					nodes[w.place[accused]].find(Behind, "says %s: %s", other.report.address(), printable.Clip(peer.Disagreement, maxText))
				}
			}
		}
	}
}

func cameByHand(own *Report, h *heard) bool {
	return slices.ContainsFunc(own.Links, func(l Link) bool { return l.ByHand && l.Address == h.Link })
}

// compare holds a node against the publishers of each area, or where no recent
// word of one has come, against this node.
func (r *Registry) compare(w *network, h *heard, n *Node) {
	own, covered := w.all[0], map[string]bool{}
	for _, publisher := range w.all {
		// What a stick has brought is the latest that this node can know.
		if publisher.report.publishes() && (r.isFresh(publisher) || n.Self && cameByHand(own.report, publisher)) {
			for _, tag := range publisher.report.published {
				covered[tag] = true
				r.compareArea(w, publisher, h, tag, n)
			}
		}
	}
	for _, a := range own.report.Areas {
		if !covered[a.Tag] {
			r.compareArea(w, own, h, a.Tag, n)
		}
	}
	n.Without = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(n.Without))), func(tag string) bool { return h.report.area(tag).Count > 0 })
}

func (r *Registry) compareArea(w *network, reference, h *heard, tag string, n *Node) {
	from, report := reference.report, h.report
	if w.isExcused(from, report, tag) {
		n.Without = append(n.Without, tag)
		return
	}
	// A node with a problem may hold what it does not serve.
	matches := w.matches(from, report, tag)
	reached, has := report.Reached[from.address()]
	if has && (!matches || len(report.Problems) > 0) {
		n.Lag = max(n.Lag, from.Time.Sub(reached).Seconds())
	}
	if matches {
		return
	}
	keepsUp := !from.area(tag).Published || has && from.Time.Sub(reached) < Missed*max(from.Every, report.Every)+Grace
	if keepsUp && (r.isChanging(reference, tag) || r.isChanging(h, tag)) {
		n.Settling = n.Verdict == InStep
		return
	}
	if n.Verdict != InStep {
		return
	}
	ours, theirs := report.area(tag), from.area(tag)
	if ours.showsEarlier(theirs) {
		n.find(Behind, "%s lacks release %d, which %s shows until the next one starts", printable.Clip(tag, 80), *theirs.Meanwhile, from.address())
	}
	n.find(Behind, "%s differs from that of %s (%d items against %d)", printable.Clip(tag, 80), from.address(), ours.Count, theirs.Count)
}

func (r *Registry) isChanging(h *heard, tag string) bool {
	a := h.report.area(tag)
	return a.Busy || a.Newest != nil && r.age(h)+h.report.Time.Sub(a.Newest.Time) < Grace
}
