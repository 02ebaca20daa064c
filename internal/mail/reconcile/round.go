package reconcile

import (
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxConflictLength bounds the text of a conflict that a peer reports.
const maxConflictLength = 300

// peer runs the rounds with one node.
type peer struct {
	*Reconciler
	address    pkt.Address
	configured bool // if false, the node is answered but never asked

	listeners sync.Map // request → chan verdict, for ForceRounds

	mu            sync.Mutex
	due           time.Time // when the next round opens; zero for never
	retries       int       // how many rounds in a row have needed a follow-up
	conflictSince time.Time // every round since then has found a conflict
	// mayBeWaiting is true if the peer was last told that this node is
	// bootstrapping, and may be waiting to hear that it has caught up.
	mayBeWaiting bool

	unanswered int       // how many of our messages in a row await a reply
	closed     time.Time // when the last round closed
	compared   uint64    // the position in our log up to which it compared
	agreed     bool      // that round agreed, and no other has been begun or asked for since
}

// isDirect is false for a peer that lies behind another tosser.
func (p *peer) isDirect() bool { return p.address == p.Link }

func (p *peer) schedule(after time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.due = p.Now().Add(after)
	p.agreed = false
}

func (p *peer) isDue() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.due.IsZero() {
		return false
	}
	if p.mayBeWaiting && !p.Store.IsBootstrapping() {
		return true
	}
	if p.Now().Before(p.due) {
		return p.hasUnconfirmedChanges()
	}
	return !p.isStillAgreed()
}

// isStillAgreed reports whether a round can be skipped. That is worthwhile, since a round
// costs both nodes several writes to disk. A peer that is restored, wiped or reloaded
// begins a new session, and one that has changes opens a round itself. The caller holds
// p.mu.
func (p *peer) isStillAgreed() bool {
	if !p.agreed || p.Now().Sub(p.closed) >= p.SessionInterval || p.Packer.Position() > p.compared {
		return false
	}
	since := p.Session.LiveSince()
	return p.isDirect() && !since.IsZero() && since.Before(p.closed)
}

// hasUnconfirmedChanges reports whether a pause that was longer than Interval should
// end, because the link has been sent more meanwhile. The caller holds p.mu.
func (p *peer) hasUnconfirmedChanges() bool {
	isPausing := p.IdleInterval > p.Interval && p.unanswered == 0 && !p.closed.IsZero()
	return isPausing && p.Packer.Position() > p.compared && p.Now().Sub(p.closed) >= p.Interval
}

// scheduleRetry sets when to open another round if the peer does not go on with the
// one that is under way.
func (p *peer) scheduleRetry() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unanswered++
	p.agreed = false
	policy := backoff.Policy{Min: p.Interval, Max: p.longestPause()}
	p.due = p.Now().Add(policy.Delay(p.unanswered))
}

// noteAnswer ends the back-off for a silent peer.
func (p *peer) noteAnswer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unanswered = 0
}

// open sends the first message of a round. The request is empty unless an
// operator has asked for it.
func (p *peer) open(request string) error {
	p.scheduleRetry()
	return p.Store.Update(func(tx *store.Tx) error {
		state := p.load(tx)
		opening := message{
			Opening: true,
			Echo:    mark{StoreID: state.StoreID},
			Verdict: verdict{Request: request},
			Areas:   p.digests(tx, nil),
		}
		return p.send(tx, state, opening)
	})
}

// send adds what every message says of its sender, and queues the message.
func (p *peer) send(tx *store.Tx, state savedState, out message) error {
	ours := p.Advertiser.Advertisement(tx, p.Link)
	peerHasCaughtUp := state.Advertisement != nil && !state.Advertisement.Bootstrapping
	p.mu.Lock()
	p.mayBeWaiting = ours.Bootstrapping && !peerHasCaughtUp
	p.mu.Unlock()

	out.Advertisement = &ours
	out.Trust = p.Advertiser.Trust(tx, p.Link)
	out.Mark = mark{Packed: p.Packer.Position(), RepairBatches: state.RepairBatches, StoreID: tx.Generation().ID}
	return netmail.Send(p.Router, tx, p.Link, p.address, wire.Reconcile, out)
}

// handle compares one message of a round with the store, queues any repairs,
// and sends the reply.
func (p *peer) handle(mail netmail.Message) error {
	theirs, err := netmail.Open[message](mail)
	if err != nil {
		return err
	}
	if err := theirs.validate(); err != nil {
		return err
	}
	theirs.Verdict.Conflict = printable.Clip(theirs.Verdict.Conflict, maxConflictLength)

	// The round covers our log up to this position.
	compared := theirs.Echo.Packed
	if theirs.Opening {
		compared = p.Packer.Position()
	}
	// The comparison can take long, so it runs in a read transaction.
	x, err := store.Read(p.Store, func(tx *store.Tx) *exchange { return p.compareAll(tx, &theirs) })
	if err != nil {
		return err
	}
	closed := len(x.reply.Areas) == 0
	err = p.Store.Update(func(tx *store.Tx) error {
		state := p.load(tx)
		state.noteHeard(&theirs, p.Now())
		state.HeadAtFirstContact = x.headAtFirstContact
		state.SetProbes = x.probes.bySet
		state.SetRefills = x.probes.refills
		x.queueRepairs(tx, &state)
		if closed {
			state.noteClosed(&x.reply, p.Now(), tx.Generation().ID, compared)
		}
		p.save(tx, state)
		tx.NotifyOnCommit()
		if theirs.closesRound() {
			return nil
		}
		return p.send(tx, state, x.reply)
	})
	if err != nil {
		return err
	}
	p.noteAnswer()
	if !closed {
		p.scheduleRetry()
		return nil
	}
	p.logVerdict(x.reply.Verdict)
	p.scheduleFollowUp(&theirs, &x.reply, compared)
	p.notifyListeners(x.reply.Verdict)
	return nil
}

// noteHeard records what a message says of its sender.
func (s *savedState) noteHeard(theirs *message, now time.Time) {
	if hasGainedChanges(s.Advertisement, theirs.Advertisement) {
		s.MatchedStoreID = "" // the match was with less than the peer has now
	}
	s.Heard = now
	s.Advertisement = theirs.Advertisement
	s.StoreID = theirs.Mark.StoreID
}

// hasGainedChanges reports whether a peer that was bootstrapping has since
// caught up, or has got all that its other links have.
func hasGainedChanges(before, after *neighbour.Advertisement) bool {
	if before == nil || after == nil || !before.Bootstrapping {
		return false
	}
	becameAlone := after.Alone && !before.Alone
	return !after.Bootstrapping || becameAlone
}

// noteClosed records the result of a round, given its last message.
func (s *savedState) noteClosed(last *message, now time.Time, storeID string, compared uint64) {
	v := last.Verdict
	v.Request = ""
	s.Last = v
	agreed := v == verdict{}
	if agreed {
		s.LastAgreement = now
		s.Attempts = nil
		s.SetProbes = nil
	}
	// Under a steady stream, two nodes always differ by what is in transit. An
	// older node does not say whether that is the only reason for being unsure.
	onlyInTransit := v == verdict{Unsure: true} && s.Advertisement != nil
	if !agreed && !onlyInTransit {
		return
	}
	s.Confirmed = compared
	s.RefillsAtConfirmed = s.Refills
	if !last.Outdated {
		s.MatchedStoreID = storeID
	}
}

func (p *peer) logVerdict(v verdict) {
	switch {
	case v.Repaired > 0:
		p.Log.Info("digests differed", "link", p.Link, "resent", v.Repaired)
	case v.Conflict != "":
		p.Log.Warn("cannot agree", "link", p.Link, "reason", v.Conflict)
	}
}

// scheduleFollowUp sets the time of the next round after one has closed. Unless
// the sides agreed, it comes soon and then backs off: repairs need confirming,
// a peer may be about to catch up, and a conflict may pass, as it does when a
// round overlaps the arrival of a new certificate.
func (p *peer) scheduleFollowUp(theirs, reply *message, compared uint64) {
	v := reply.Verdict
	bothBootstrapping := theirs.isBootstrapping() && p.Store.IsBootstrapping()
	needsEvidence := v.Unsure || bothBootstrapping || reply.Outdated
	inconclusive := needsEvidence && v.Conflict == ""
	policy := backoff.Policy{Min: time.Second, Max: p.longestPause()}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = p.Now()
	p.compared = compared
	p.agreed = v.Repaired == 0 && v.Conflict == "" && !needsEvidence
	if v.Request != "" {
		p.retries = 0
	}
	delay := p.longestPause()
	if v.Repaired > 0 || inconclusive {
		p.retries++
		delay = policy.Delay(p.retries)
	} else {
		p.retries = 0
	}

	if v.Conflict == "" {
		p.conflictSince = time.Time{}
	} else {
		if p.conflictSince.IsZero() {
			p.conflictSince = p.Now()
		}
		delay = min(delay, policy.DelayByAge(p.Now().Sub(p.conflictSince)))
	}

	// One side waits longer, so that the two do not open rounds together.
	if theirs.closesRound() {
		delay += min(delay, time.Minute)
	}
	p.due = p.Now().Add(delay)
}
