package sets

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// MaxMissing is how many objects one Lack can name. The rest wait for the next.
	MaxMissing = 50_000
	// MaxWhole is how many releases a Standing lists.
	MaxWhole = 2 * Kept
)

// Inventory is what a node tells a link about a set, when they reconcile. Since
// it travels behind the parcels, its reader can tell at once if any were lost.
type Inventory struct {
	Whole   []release.ID `json:"whole,omitempty"`   // the releases that the writer holds, the latest first
	Shipped release.ID   `json:"shipped,omitzero"`  // the latest that it has sent the reader in full
	Repairs uint64       `json:"repairs,omitempty"` // how many repairs it has sent the reader
}

// Has returns the latest release that the writer holds, or zero.
func (s *Inventory) Has() release.ID {
	if len(s.Whole) == 0 {
		return release.ID{}
	}
	return s.Whole[0]
}

// RepairRequest answers a Standing whose shipped release has not arrived whole.
type RepairRequest struct {
	Release release.ID       `json:"release"`
	Repairs uint64           `json:"repairs,omitempty"` // as in that Standing
	Missing objects.Prefixes `json:"missing"`           // each stands for all below it too
}

// Inventory returns what to tell a link.
func (s *Set) Inventory(link pkt.Address) Inventory {
	return view(s, func() Inventory {
		l := s.line(link)
		standing := Inventory{Shipped: l.Has, Repairs: l.Repairs}
		for _, h := range s.Releases {
			if h.Whole && h.trusted && len(standing.Whole) < MaxWhole {
				standing.Whole = append(standing.Whole, h.ID)
			}
		}
		return standing
	})
}

// HandleInventory spares a link what it says it has, and sends what it cannot know it lacks.
func (s *Set) HandleInventory(link pkt.Address, theirs Inventory) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.line(link)
	has, base := s.common(theirs)
	if h := s.skipped(theirs); h != nil && l.Repair == nil && !s.hasHadItsShare(l) {
		l.Repair, s.unsaved = &shipment{Release: h.ID, Base: base, Afresh: true}, true
	}
	// What lies beyond our latest was only the link's word, which it may take back.
	latest := s.latest()
	hearsay := latest == nil || !latest.trusted || l.Has.Compare(latest.ID) > 0
	if order := has.Compare(l.Has); order == 0 || order < 0 && !hearsay {
		return
	}
	if l.Has, s.unsaved = has, true; base != (release.ID{}) {
		l.Base = base
	}
	if sh := l.Shipment; sh != nil && (sh.Release.Compare(has) <= 0 || sh.Sent == 0) {
		l.Shipment = nil
	}
}

// skipped returns the release to show now if a link lacks it and holds the one
// that waits for its start, or else nil.
func (s *Set) skipped(theirs Inventory) *held {
	current, pending := s.Releases.current(s.now()), s.Releases.pending(s.now())
	if current == nil || !current.trusted || pending == nil || pending.ID != theirs.Has() || len(theirs.Whole) == MaxWhole {
		return nil
	}
	mayShow := func(id release.ID) bool {
		return id == current.ID || id.Compare(current.ID) > 0 && s.Releases.whole(id) == nil
	}
	if slices.ContainsFunc(theirs.Whole, mayShow) {
		return nil
	}
	return current
}

// common returns the latest release that a link has, and the latest tree that
// both have.
func (s *Set) common(theirs Inventory) (has, base release.ID) {
	if h := s.Releases.first(func(h *held) bool { return h.Whole && !h.Withdraws() && slices.Contains(theirs.Whole, h.ID) }); h != nil {
		base = h.ID
	}
	return theirs.Has(), base
}

// IsQuietFor reports whether neither a release nor objects have come for a while.
func (s *Set) IsQuietFor(d time.Duration) bool {
	return view(s, func() bool {
		latest := s.latest()
		return s.now().Sub(s.lastParcel) >= d && (latest == nil || s.now().Sub(latest.Noted).Abs() >= d)
	})
}

// RepairRequest returns what is missing here of what a link has shipped, or nil. A
// release that is not even known is left to the log's reconciliation, which
// knows when to stop offering what this node refuses.
func (s *Set) RepairRequest(theirs Inventory) (*RepairRequest, error) {
	h := view(s, func() *held { return s.Releases.unfinished(s.now()).find(theirs.Shipped) })
	if h == nil {
		return nil, nil
	}
	lack := &RepairRequest{Release: h.ID, Repairs: theirs.Repairs}
	named := map[objects.Prefix]bool{}
	err := s.walk(h, func(r tree.Ref) {
		if prefix := objects.PrefixOf(r.ID); len(named) < MaxMissing && !named[prefix] {
			named[prefix], lack.Missing = true, append(lack.Missing, prefix)
		}
	})
	if err != nil || len(lack.Missing) == 0 {
		return nil, err
	}
	return lack, nil
}

// Repair queues what a link lacks. It reports false if a repair was on its way
// when the link looked, if it has had its share, or if there is nothing here to send.
func (s *Set) Repair(link pkt.Address, theirs Inventory, lack RepairRequest) (queued bool) {
	s.change(func() {
		l := s.line(link)
		if l.Repair != nil || l.Repairs != lack.Repairs || s.hasHadItsShare(l) {
			return
		}
		has, base := s.common(theirs)
		h, first := s.Releases.whole(lack.Release), s.next(has)
		if h == nil || !h.trusted || !h.Due(s.now()) && first != h {
			s.restart(l, has, base)
			queued = l.Shipment != nil
			return
		}
		l.Repair, queued = &shipment{Release: h.ID, Base: base, Only: lack.Missing, Afresh: true}, true
	})
	return queued
}

// IsOverResendBudget reports whether a link has been resent all that it may be within
// an hour: ten times the largest release kept, and a little.
func (s *Set) IsOverResendBudget(link pkt.Address) bool {
	return view(s, func() bool { return s.hasHadItsShare(s.line(link)) })
}

func (s *Set) hasHadItsShare(l *line) bool {
	const times, extra = 10, 1 << 20
	var largest int64
	for _, root := range s.Releases.roots() {
		largest = max(largest, weightOf(root))
	}
	return l.Resent.within(s.now()) >= times*largest+extra
}

// tally counts bytes by the hour.
type tally struct {
	Hour  time.Time `json:"hour"`
	Bytes int64     `json:"bytes"` // since Hour
}

func (t *tally) within(now time.Time) int64 {
	if now.Sub(t.Hour).Abs() >= time.Hour {
		return 0
	}
	return t.Bytes
}

func (t *tally) add(now time.Time, bytes int64) {
	if t.within(now) == 0 {
		*t = tally{Hour: now}
	}
	t.Bytes += bytes
}
