package sets

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
)

// A link that may get a release by another path is offered a large transfer before it
// is sent any of it. The link accepts, or says to stand by; feed.go has that side. Offers
// and answers travel in inventories, so every round of reconciliation repeats them. Nothing
// of this is saved, and a sender that hears nothing goes ahead.

const (
	// MinOfferBytes is the size from which a transfer is worth a round trip.
	MinOfferBytes = 256 << 10
	// answerTimeout is how long a sender waits for an answer.
	answerTimeout = 30 * time.Second
	// standbyTime is how long a sender stands by before it repeats its offer.
	standbyTime = 30 * time.Second
)

// OfferRule says which transfers to a link are offered first.
type OfferRule struct {
	MinBytes int64
	// Applies reports whether the link may have another feed, and can answer at once.
	Applies func() bool
}

// Offer names a transfer that its sender has ready, or has begun.
type Offer struct {
	Release release.ID `json:"release"`
	// Arriving says that the sender does not have all of the release yet.
	Arriving bool `json:"arriving,omitempty"`
}

// Answer is the reply to an Offer.
type Answer struct {
	Release release.ID `json:"release"`
	// Standby says that another link is sending the set.
	Standby bool `json:"standby,omitempty"`
	// Missing, unless it is empty, narrows the transfer as in a RepairRequest.
	Missing objects.Prefixes `json:"missing,omitempty"`
}

// offerState is how far the offer of a transfer has got.
type offerState struct {
	isMade      bool
	wasArriving bool      // when a round was last opened for it
	askAt       time.Time // when to open a round for it; zero if that has been done
	waitsUntil  time.Time // for the answer in that round
}

// isHeldBack reports whether a transfer waits for an answer, or stands by.
func (s Sender) isHeldBack(t *transferState) bool {
	return !t.offer.askAt.IsZero() || s.state.now().Before(t.offer.waitsUntil)
}

// OfferFirst holds a transfer back for an offer if the rule calls for one, and reports
// whether it did. It must be called before Next.
func (t *Transfer) OfferFirst(rule *OfferRule) bool {
	st := t.sender.state
	isOffered := read(st, func() bool { return t.saved.offer.isMade })
	if isOffered || rule == nil || t.delta == nil {
		return false
	}
	// A tree that cannot be read fails in Next, which reports that.
	size, err := t.delta.Size()
	if err != nil || size < rule.MinBytes || !rule.Applies() {
		return false
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	t.saved.offer = offerState{isMade: true, askAt: st.now()}
	return true
}

// offered returns the transfer that is next for the link, if that has been offered, and
// the offer. Otherwise both are nil.
func (s Sender) offered() (*transferState, *Offer) {
	l := s.state.Links[s.link]
	if l == nil {
		return nil, nil
	}
	t := l.Repair
	if t == nil {
		t = l.Transfer
	}
	if t == nil || !t.offer.isMade {
		return nil, nil
	}
	return t, &Offer{Release: t.Release, Arriving: s.state.Releases.findWhole(t.Release) == nil}
}

// TakeDueOffer reports whether a round must be opened now, to carry an offer. It reports
// that once for each time that the offer is to be made or repeated.
func (s Sender) TakeDueOffer() bool {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	t, offer := s.offered()
	if t == nil || !s.isHeldBack(t) {
		return false
	}
	isTime := !t.offer.askAt.IsZero() && !s.state.now().Before(t.offer.askAt)
	hasBecomeWhole := t.offer.wasArriving && !offer.Arriving
	if !isTime && !hasBecomeWhole {
		return false
	}
	t.offer.askAt = time.Time{}
	t.offer.waitsUntil = s.state.now().Add(answerTimeout)
	t.offer.wasArriving = offer.Arriving
	return true
}

// GoAhead ends the wait for an answer, as if the link had accepted.
func (s Sender) GoAhead() {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	if t, _ := s.offered(); t != nil {
		t.offer = offerState{isMade: true}
	}
}

// handleAnswer starts or stops the transfer that was offered to the link.
func (s Sender) handleAnswer(l *linkState, theirs Inventory) {
	t, _ := s.offered()
	answer := theirs.Answer
	switch {
	case t == nil:
	case t == l.Repair && slices.Contains(theirs.Whole, t.Release):
		l.Repair = nil // Another feed has done the repair.
		s.state.dirty = true
	case answer == nil || answer.Release != t.Release:
	case answer.Standby:
		t.offer.askAt = s.state.now().Add(standbyTime)
	case s.isHeldBack(t) && len(answer.Missing) > 0:
		s.narrow(l, t, answer.Missing)
	default:
		t.offer = offerState{isMade: true}
	}
}

// narrow replaces an accepted transfer with one of only the objects that the link lacks.
// The packer may still be using the old one.
func (s Sender) narrow(l *linkState, t *transferState, missing objects.Prefixes) {
	rest := &transferState{
		Release:   t.Release,
		Base:      t.Base,
		Only:      missing,
		PagesOnly: t.PagesOnly,
		IsResend:  t.IsResend,
		offer:     offerState{isMade: true},
	}
	if t == l.Repair {
		l.Repair = rest
	} else {
		l.Transfer = rest
	}
	s.state.dirty = true
}
