package sets

import (
	"math"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// line is what one link has of a set, as far as we know.
type line struct {
	Has  release.ID `json:"has"`  // the latest that it holds, or has been sent in full
	Base release.ID `json:"base"` // the latest such that is whole here

	// A shipment is finished however many releases come meanwhile, so that a slow
	// line still gets from one whole release to another. A repair goes ahead of it.
	Shipment *shipment `json:"shipment,omitempty"`
	Repair   *shipment `json:"repair,omitempty"`
	Repairs  uint64    `json:"repairs,omitempty"` // how many have been packed
	Resent   tally     `json:"resent,omitzero"`
}

// shipment is the objects that take a link from one release to another.
type shipment struct {
	Release release.ID       `json:"release"`
	Base    release.ID       `json:"base"`
	Only    objects.Prefixes `json:"only,omitempty"`
	Sent    int              `json:"sent"`
	Afresh  bool             `json:"afresh,omitempty"` // whatever the release's trail says

	delta *objects.Delta
}

func (l *line) uses(id release.ID) bool {
	return l.Base == id || slices.ContainsFunc([]*shipment{l.Shipment, l.Repair}, func(sh *shipment) bool {
		return sh != nil && (sh.Release == id || sh.Base == id)
	})
}

func (s *Set) line(link pkt.Address) *line {
	if s.Lines[link] == nil {
		s.Lines[link] = &line{}
	}
	return s.Lines[link]
}

// ForgetLinks stops keeping releases for the links that are gone.
func (s *Set) ForgetLinks(isGone func(pkt.Address) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for link := range s.Lines {
		if isGone(link) {
			delete(s.Lines, link)
		}
	}
}

// next returns the release to send to a link that has another, or nil. One that
// waits for its start follows the one to show until then.
func (s *Set) next(has release.ID) *held {
	if h := s.Releases.find(has); h != nil && !h.trusted {
		has = release.ID{}
	}
	for _, h := range []*held{s.Releases.current(s.now()), s.Releases.pending(s.now())} {
		if h != nil && h.trusted && h.ID.Compare(has) > 0 {
			return h
		}
	}
	return nil
}

func (s *Set) credit(l *line, id release.ID) {
	l.Has, s.unsaved = id, true
	if h := s.Releases.whole(id); h != nil && !h.Withdraws() {
		l.Base = id
	}
}

// HasPending reports whether there is something to send to a link. needs says whether
// the link gets what came with a trail.
func (s *Set) HasPending(link pkt.Address, needs func(route.Trail) bool) bool {
	return view(s, func() bool { return s.due(s.line(link), needs) != nil })
}

// due returns the shipment to go on with, or nil.
func (s *Set) due(l *line, needs func(route.Trail) bool) *shipment {
	for _, sh := range []**shipment{&l.Repair, &l.Shipment} {
		if *sh != nil && !s.canSend(*sh) {
			*sh = nil
		} else if *sh != nil {
			return *sh
		}
	}
	for h := s.next(l.Has); h != nil; h = s.next(l.Has) {
		if needs(h.Trail) {
			l.Shipment = s.newShipment(l, h)
			break
		}
		s.credit(l, h.ID)
	}
	return l.Shipment
}

func (s *Set) canSend(sh *shipment) bool {
	h := s.Releases.whole(sh.Release)
	return h != nil && h.trusted && (sh.Base == release.ID{} || s.Releases.whole(sh.Base) != nil)
}

func (s *Set) newShipment(l *line, h *held) *shipment {
	s.unsaved = true
	if s.Releases.whole(l.Base) == nil {
		l.Base = release.ID{}
	}
	return &shipment{Release: h.ID, Base: l.Base}
}

// ResendAll sends a link everything that it needs for the set, as if it had nothing.
func (s *Set) ResendAll(link pkt.Address) {
	s.change(func() { s.restart(s.line(link), release.ID{}, release.ID{}) })
}

// restart goes on from a release that the link is known to have.
func (s *Set) restart(l *line, has, base release.ID) {
	*l = line{Has: has, Base: base, Repairs: l.Repairs + 1, Resent: l.Resent}
	if h := s.next(has); h != nil {
		l.Shipment = s.newShipment(l, h)
		l.Shipment.Afresh = true
	}
}

// Transfer is the next stretch of a shipment. One goroutine at a time may load for a link.
type Transfer struct {
	Release *release.Signed
	Trail   route.Trail

	set      *Set
	line     *line
	shipment *shipment
	reader   *objects.Reader
	sent     int
	size     int64 // of the runs that are not spooled yet
	done     bool
}

// NextTransfer returns what is to go to a link next, or nil.
func (s *Set) NextTransfer(link pkt.Address, needs func(route.Trail) bool) *Transfer {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.line(link)
	sh := s.due(l, needs)
	if sh == nil {
		return nil
	}
	h := s.Releases.whole(sh.Release)
	if sh.delta == nil && !h.Withdraws() {
		var base tree.Ref
		if from := s.Releases.whole(sh.Base); from != nil {
			base = from.Root
		}
		sh.delta = s.objects.Delta(h.Root, base, sh.Only)
	}
	load := &Transfer{Release: h.Signed, set: s, line: l, shipment: sh, reader: s.Reader(), sent: sh.Sent}
	if !sh.Afresh {
		load.Trail = h.Trail
	}
	return load
}

// Done reports whether the shipment has been taken to its end.
func (l *Transfer) Done() bool { return l.done }

// AnySize is no limit on a run.
const AnySize = math.MaxInt

// Next returns the next run, unless that is longer than limit. Every shipment
// has at least one, if only empty.
func (l *Transfer) Next(limit int) (run objects.Block, fits bool, err error) {
	if l.Release.Withdraws() {
		l.done = true
		return nil, true, nil
	}
	run, sent, done, err := l.shipment.delta.Next(l.reader, l.sent)
	if err != nil || len(run) > limit {
		return nil, false, l.set.suspect(err)
	}
	l.sent, l.size, l.done = sent, l.size+int64(len(run)), done
	return run, true, nil
}

// Spooled records that all runs so far are on disk in the outbound.
func (l *Transfer) Spooled() {
	s := l.set
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.shipment.Afresh {
		l.line.Resent.add(s.now(), l.size)
	}
	l.shipment.Sent, l.size, s.unsaved = l.sent, 0, true
	switch {
	case l.done && l.shipment == l.line.Repair:
		l.line.Repair = nil
		l.line.Repairs++
	case l.done && l.shipment == l.line.Shipment:
		l.line.Shipment = nil
		s.credit(l.line, l.Release.ID)
	}
}
