package sets

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
)

const (
	// MaxMissing is how many objects one RepairRequest can name. The rest wait
	// for the next request.
	MaxMissing = 50_000
	// MaxWhole is how many releases an Inventory lists.
	MaxWhole = 10
)

// Inventory is what a node tells a link about a set when they reconcile. It
// travels behind the objects, so its receiver can tell at once if any were lost.
type Inventory struct {
	// Whole lists the releases that its sender holds, the latest first.
	Whole []release.ID `json:"whole,omitempty"`
	// Shipped is the latest release that its sender has sent in full over the link.
	Shipped release.ID `json:"shipped,omitzero"`
	// Repairs counts the repairs that its sender has sent over the link.
	Repairs uint64 `json:"repairs,omitempty"`
	// Offer is set while its sender's next transfer depends on the link's consent.
	Offer *Offer `json:"offer,omitempty"`
	// Answer replies to the Offer in the link's last inventory.
	Answer *Answer `json:"answer,omitempty"`
}

// Has returns the latest release that its sender holds, or zero.
func (inv *Inventory) Has() release.ID {
	if len(inv.Whole) == 0 {
		return release.ID{}
	}
	return inv.Whole[0]
}

// RepairRequest answers an Inventory whose shipped release did not arrive whole.
type RepairRequest struct {
	Release release.ID `json:"release"`
	// Repairs repeats the count in that Inventory, so that a request which
	// crossed a repair can be ignored.
	Repairs uint64 `json:"repairs,omitempty"`
	// Missing names objects. A page also stands for everything below it.
	Missing objects.Prefixes `json:"missing"`
	// Seeding asks for no chunks yet, since the writer may find them in its mirror.
	Seeding bool `json:"seeding,omitempty"`
	// PagesOnly leaves out all chunks. It is never sent: the side that repairs sets it
	// when the chunks may still be on their way.
	PagesOnly bool `json:"-"`
}

// Inventory returns what to tell the link.
func (s Sender) Inventory() Inventory {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	l := s.linkState()
	ours := Inventory{Shipped: l.Has, Repairs: l.Repairs}
	_, ours.Offer = s.offered()
	for _, r := range s.state.Releases {
		if r.Whole && r.trusted && len(ours.Whole) < MaxWhole {
			ours.Whole = append(ours.Whole, r.ID)
		}
	}
	return ours
}

// HandleInventory takes note of what the link says it has, so that this is not
// sent. It also queues a release that the link skipped and cannot know about.
func (s Sender) HandleInventory(theirs Inventory) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	l := s.linkState()
	s.handleAnswer(l, theirs)
	has := theirs.Has()
	base := s.commonBase(theirs)
	if r := s.skippedRelease(theirs); r != nil && l.Repair == nil && !s.isOverBudget(l) {
		l.Repair = &transferState{Release: r.ID, Base: base, IsResend: true}
		s.state.dirty = true
	}

	if has == l.Has {
		return
	}
	// An inventory that is behind what we sent may have crossed the objects, and
	// is ignored. But if l.Has is beyond our latest release, it came from an
	// earlier inventory, and the link may correct it.
	latest := s.state.Releases.latest()
	wasOnlyReported := latest == nil || !latest.trusted || l.Has.Compare(latest.ID) > 0
	if has.Compare(l.Has) < 0 && !wasOnlyReported {
		return
	}
	l.Has = has
	if base != (release.ID{}) {
		l.Base = base
	}
	s.state.dirty = true

	if l.Transfer != nil {
		isObsolete := l.Transfer.Release.Compare(has) <= 0
		if isObsolete || l.Transfer.Sent == 0 {
			l.Transfer = nil
		}
	}
}

// skippedRelease returns the current release if the link lacks it although it
// holds the later one that waits for its start time. Otherwise it returns nil.
func (s Sender) skippedRelease(theirs Inventory) *knownRelease {
	releases := s.state.Releases
	now := s.state.now()
	current := releases.current(now)
	if current == nil || !current.trusted {
		return nil
	}
	pending := releases.pending(now)
	if pending == nil || pending.ID != theirs.Has() {
		return nil
	}
	if len(theirs.Whole) == MaxWhole {
		return nil // The list may have been cut short.
	}
	for _, id := range theirs.Whole {
		// The link may be showing a later release that we do not have.
		isUnknownAndLater := id.Compare(current.ID) > 0 && releases.findWhole(id) == nil
		if id == current.ID || isUnknownAndLater {
			return nil
		}
	}
	return current
}

// commonBase returns the latest release whose tree both sides have, or zero.
func (s Sender) commonBase(theirs Inventory) release.ID {
	for _, r := range s.state.Releases {
		if r.hasTree() && slices.Contains(theirs.Whole, r.ID) {
			return r.ID
		}
	}
	return release.ID{}
}

// Repair queues what the link asks for. It reports false if the request crossed
// an earlier repair, if the resend budget is spent, or if there is nothing here
// to send.
func (s Sender) Repair(theirs Inventory, request RepairRequest) (queued bool) {
	s.state.update(func() { queued = s.queueRepair(theirs, request) })
	return queued
}

func (s Sender) queueRepair(theirs Inventory, request RepairRequest) bool {
	l := s.linkState()
	if l.Repair != nil || l.Repairs != request.Repairs || s.isOverBudget(l) {
		return false
	}
	base := s.commonBase(theirs)
	r := s.state.Releases.findWhole(request.Release)
	isUsable := r != nil && r.trusted && !s.isRetracted(r)
	// A release that has yet to start must not go ahead of the current one.
	if isUsable && (r.Due(s.state.now()) || r == s.releaseAfter(theirs.Has())) {
		l.Repair = &transferState{
			Release:   r.ID,
			Base:      base,
			Only:      request.Missing,
			PagesOnly: request.PagesOnly || request.Seeding,
			IsResend:  true,
		}
		return true
	}
	s.restart(l, theirs.Has(), base)
	return l.Transfer != nil
}

// RepairRequest returns what is missing here of the release that a link says it
// has shipped, or nil. A release that is not known at all is left to the log's
// reconciliation, which knows when to stop offering what this node refuses.
func (h *History) RepairRequest(theirs Inventory) (*RepairRequest, error) {
	r := h.state.unfinished().find(theirs.Shipped)
	if r == nil {
		return nil, nil
	}
	request := &RepairRequest{Release: r.ID, Repairs: theirs.Repairs, Seeding: h.seeder.isPending()}
	var err error
	request.Missing, err = h.listMissing(r, func(missing tree.Ref) bool { return !request.Seeding || !missing.IsChunk() })
	if len(request.Missing) == 0 {
		return nil, err
	}
	return request, nil
}

// listMissing returns up to MaxMissing of the wanted objects that a release lacks.
func (h *History) listMissing(r *knownRelease, isWanted func(tree.Ref) bool) (objects.Prefixes, error) {
	var list objects.Prefixes
	named := map[objects.Prefix]bool{}
	err := h.survey(r, func(missing tree.Ref) {
		prefix := objects.PrefixOf(missing.ID)
		if isWanted(missing) && len(list) < MaxMissing && !named[prefix] {
			named[prefix] = true
			list = append(list, prefix)
		}
	})
	if err != nil {
		return nil, err
	}
	return list, nil
}
