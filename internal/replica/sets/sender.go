package sets

import (
	"errors"
	"math"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/budget"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// Sender works out which of a set's objects one link still needs, and hands
// them to the packer. It is safe for concurrent use: each exported method holds
// state.mu throughout, and the others expect it to be held.
type Sender struct {
	link    pkt.Address
	state   *state
	history *History

	onlyFormat1 bool
}

// linkState is what one link has of a set, as far as we know.
type linkState struct {
	// Has is the latest release that the link holds, or has been sent in full.
	Has release.ID `json:"has"`
	// Base is the latest such release whose tree is also here. The next transfer
	// is the difference from it.
	Base release.ID `json:"base"`

	// Transfer is finished however many releases come meanwhile, so that a slow
	// link still gets from one whole release to another. It is given up only if its
	// release is retracted, or if a later one needs fewer bytes than are left.
	Transfer *transferState `json:"shipment,omitempty"`
	// Repair resends what was lost. It goes ahead of Transfer.
	Repair  *transferState `json:"repair,omitempty"`
	Repairs uint64         `json:"repairs,omitempty"` // how many have been packed
	Resent  budget.Hourly  `json:"resent,omitzero"`   // in bytes

	isSeeding  bool       // see SetSeeding
	retraction release.ID // the last that TakeRetraction returned
}

// uses reports whether sending to the link depends on a release.
func (l *linkState) uses(id release.ID) bool {
	return l.Base == id || l.Transfer.uses(id) || l.Repair.uses(id)
}

// transferState names the objects that take a link from one release to another,
// and says how many of them have been sent.
type transferState struct {
	Release release.ID       `json:"release"`
	Base    release.ID       `json:"base"`           // zero to send the whole tree
	Only    objects.Prefixes `json:"only,omitempty"` // if not empty, what the link asked for
	Sent    int              `json:"sent"`
	// PagesOnly leaves out all chunks. The link asks for those that it turns out to lack.
	PagesOnly bool `json:"pages_only,omitempty"`
	// IsResend sends the objects even if the release's trail says that the link
	// has seen it. They then count against the resend budget.
	IsResend bool `json:"afresh,omitempty"`

	delta          *objects.Delta // computed when it is first needed
	weighedAgainst release.ID     // the last release that was considered as a shortcut
	offer          offerState
	// resumesAt is the count of History.arrived from which there may be more to send
	// of a release that is still arriving.
	resumesAt int
}

func (t *transferState) uses(id release.ID) bool {
	return t != nil && (t.Release == id || t.Base == id)
}

// linkState returns the state of the link, which it creates on first use.
func (s Sender) linkState() *linkState {
	l := s.state.Links[s.link]
	if l == nil {
		l = &linkState{}
		s.state.Links[s.link] = l
	}
	return l
}

// HasPending reports whether there is something to send. needs says whether a
// release that came with a trail is to be forwarded to the link.
func (s Sender) HasPending(needs func(route.Trail) bool) bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	return s.pending(s.linkState(), needs) != nil
}

// pending returns the transfer to continue or to start, or nil.
func (s Sender) pending(l *linkState, needs func(route.Trail) bool) *transferState {
	t := s.next(l, needs)
	if t == nil || s.isHeldBack(t) {
		return nil
	}
	return t
}

// next is pending without regard to offers.
func (s Sender) next(l *linkState, needs func(route.Trail) bool) *transferState {
	if l.Repair != nil && s.canSend(l.Repair) {
		return l.Repair
	}
	l.Repair = nil
	if l.Transfer != nil && s.canSend(l.Transfer) {
		return l.Transfer
	}
	if l.Transfer != nil && s.canForward(l) {
		return s.unlessWaiting(l.Transfer)
	}
	l.Transfer = nil

	s.advanceBase(l)
	for r := s.releaseAfter(l.Has); r != nil; r = s.releaseAfter(l.Has) {
		if needs(r.Trail) {
			s.startTransfer(l, r)
			break
		}
		// The link gets this release by another path.
		s.markSent(l, r.ID)
	}
	if l.Transfer == nil {
		s.startForwarding(l, needs)
	}
	return l.Transfer
}

// canSend reports whether the releases that a transfer needs are still usable.
func (s Sender) canSend(t *transferState) bool {
	r := s.state.Releases.findWhole(t.Release)
	return r != nil && s.maySend(r) && s.hasBaseOf(t)
}

// maySend reports whether the link may be sent objects of a release.
func (s Sender) maySend(r *knownRelease) bool {
	return r.trusted && !s.isRetracted(r) && !s.isTooNew(r)
}

func (s Sender) hasBaseOf(t *transferState) bool {
	return t.Base == release.ID{} || s.state.Releases.findWhole(t.Base) != nil
}

// releaseAfter returns the release to send to a link that has the given one, or
// nil. The current release goes before one that waits for its start time.
func (s Sender) releaseAfter(has release.ID) *knownRelease {
	releases := s.state.Releases
	if r := releases.find(has); r != nil && !r.trusted {
		has = release.ID{}
	}
	now := s.state.now()
	for _, r := range []*knownRelease{releases.current(now), releases.pending(now)} {
		if r != nil && r.trusted && !s.isTooNew(r) && r.ID.Compare(has) > 0 {
			return r
		}
	}
	return nil
}

// advanceBase moves Base up to Has once that release is whole here, since the link may
// have reported it earlier. The old base then need not be kept for the link.
func (s Sender) advanceBase(l *linkState) {
	if has := s.state.Releases.find(l.Has); has != nil && has.hasTree() && l.Base != has.ID {
		l.Base = has.ID
		s.state.dirty = true
	}
}

func (s Sender) startTransfer(l *linkState, r *knownRelease) {
	s.advanceBase(l)
	if s.state.Releases.findWhole(l.Base) == nil {
		l.Base = release.ID{}
	}
	l.Transfer = &transferState{Release: r.ID, Base: l.Base}
	s.state.dirty = true
}

// markSent records that the link has all of a release.
func (s Sender) markSent(l *linkState, id release.ID) {
	l.Has = id
	if r := s.state.Releases.find(id); r != nil && r.hasTree() {
		l.Base = id
	}
	s.state.dirty = true
}

// ResendAll sends the link the set again, as if the link had none of it.
func (s Sender) ResendAll() {
	s.state.update(func() { s.restart(s.linkState(), release.ID{}, release.ID{}) })
}

// restart abandons the link's transfers, and goes on from a release that the
// link is known to have.
func (s Sender) restart(l *linkState, has, base release.ID) {
	*l = linkState{Has: has, Base: base, Repairs: l.Repairs + 1, Resent: l.Resent}
	if r := s.releaseAfter(has); r != nil {
		s.startTransfer(l, r)
		l.Transfer.IsResend = true
	}
}

// IsOverResendBudget reports whether the link has been resent as much as it may
// be within an hour. The limit follows the size of the largest kept release.
func (s Sender) IsOverResendBudget() bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	return s.isOverBudget(s.linkState())
}

func (s Sender) isOverBudget(l *linkState) bool {
	const extraBytes = 1 << 20
	var largest int64
	for _, root := range s.state.Releases.roots() {
		largest = max(largest, weightOf(root))
	}
	return l.Resent.Spent(s.state.now()) >= budget.Limit(largest, extraBytes)
}

// Transfer reads the blocks that a link is to be sent next. Only one goroutine
// at a time may use a link's transfers.
type Transfer struct {
	Release *release.Signed
	Trail   route.Trail

	sender    Sender
	link      *linkState
	saved     *transferState
	delta     *objects.Delta
	reader    *objects.Reader
	position  int   // how many objects have been read; Spooled saves it
	unspooled int64 // bytes read since the last call of Spooled
	arrived   int   // History.arrived when the transfer was returned
	done      bool
}

// NextTransfer returns what is to go to the link next, or nil. needs is as for
// HasPending.
func (s Sender) NextTransfer(needs func(route.Trail) bool) *Transfer {
	s.takeShortcut()
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	l := s.linkState()
	saved := s.pending(l, needs)
	if saved == nil {
		return nil
	}
	isFirstCopy := saved.Base == release.ID{} && !saved.IsResend
	r := s.state.Releases.find(saved.Release)
	if l.isSeeding && isFirstCopy && saved.Sent == 0 && !saved.PagesOnly {
		if !r.Whole {
			l.Transfer = nil // The link could not yet be sent the chunks that it asks for.
			return nil
		}
		saved.PagesOnly = true
		saved.delta = nil
	}
	transfer := &Transfer{
		Release:  r.Signed,
		sender:   s,
		link:     l,
		saved:    saved,
		delta:    s.deltaOf(saved),
		reader:   s.history.objects.Reader(),
		position: saved.Sent,
		arrived:  s.history.arrived,
	}
	if !saved.IsResend {
		transfer.Trail = r.Trail
	}
	return transfer
}

// deltaOf returns the objects of a transfer that can be sent, or nil for a withdrawal.
func (s Sender) deltaOf(t *transferState) *objects.Delta {
	r := s.state.Releases.find(t.Release)
	if t.delta != nil && t.delta.IsArriving == r.Whole {
		t.delta = nil // The release has become whole, or has lost objects.
	}
	if t.delta == nil && !r.Withdraws() {
		var baseRoot tree.Ref
		if base := s.state.Releases.findWhole(t.Base); base != nil {
			baseRoot = base.Root
		}
		t.delta = s.history.objects.Delta(r.Root, baseRoot, t.Only)
		t.delta.PagesOnly = t.PagesOnly
		t.delta.IsArriving = !r.Whole
	}
	return t.delta
}

// Done reports whether the last block has been read.
func (t *Transfer) Done() bool { return t.done }

// AnySize is the limit for Next that every block fits.
const AnySize = math.MaxInt

// Next returns the next block, unless that is longer than limit or has yet to arrive
// here. Every transfer has at least one block, which may be empty.
func (t *Transfer) Next(limit int) (block objects.Block, fits bool, err error) {
	if t.Release.Withdraws() {
		t.done = true
		return nil, true, nil
	}
	block, position, done, err := t.delta.Next(t.reader, t.position)
	if t.delta.IsArriving && len(block) == 0 {
		t.waitForMore()
		if err == nil || errors.Is(err, tree.ErrMissing) {
			return nil, false, nil
		}
	}
	if err != nil {
		return nil, false, t.sender.history.noteReadError(err)
	}
	if len(block) > limit {
		return nil, false, nil
	}
	t.position = position
	t.unspooled += int64(len(block))
	t.done = done
	return block, true, nil
}

// Spooled records that all blocks read so far are on disk in the outbound.
func (t *Transfer) Spooled() {
	st := t.sender.state
	st.mu.Lock()
	defer st.mu.Unlock()
	if t.saved.IsResend {
		t.link.Resent.Spend(st.now(), t.unspooled)
	}
	t.unspooled = 0
	t.saved.Sent = t.position
	st.dirty = true
	if !t.done {
		return
	}
	// It is neither of these if the link was restarted meanwhile.
	switch t.saved {
	case t.link.Repair:
		t.link.Repair = nil
		t.link.Repairs++
	case t.link.Transfer:
		t.link.Transfer = nil
		t.sender.markSent(t.link, t.Release.ID)
	}
}
